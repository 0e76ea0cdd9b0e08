# The input, the store and the result. Every worker writes to it, so its storage class must allow many writers.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: hsspipe-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 100Gi
