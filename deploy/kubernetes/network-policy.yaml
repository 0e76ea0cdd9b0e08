# Whoever reaches a Dask scheduler or worker can run code on it. Only the job's own pods and the operator may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: hsspipe
spec:
  podSelector: &own
    matchLabels:
      dask.org/cluster-name: hsspipe
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: *own
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
          podSelector:
            matchLabels:
              app.kubernetes.io/name: dask-kubernetes-operator
      ports:
        - {protocol: TCP, port: 8786}
        - {protocol: TCP, port: 8787}
  egress:  # a store on a URL needs a rule of its own here
    - to:
        - podSelector: *own
    - to:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: kube-system
      ports:
        - {protocol: UDP, port: 53}
        - {protocol: TCP, port: 53}
