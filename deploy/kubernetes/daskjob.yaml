# Builds /data/factors.zarr from /data/data.csv, then solves with it. Set the image, and the columns and kernel.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: hsspipe
spec:
  job:
    spec:
      restartPolicy: Never  # else bad input is retried for ever; apply the job again to resume a build
      automountServiceAccountToken: false
      securityContext: &pod-security
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      volumes: &volumes
        - name: data
          persistentVolumeClaim:
            claimName: hsspipe-data
        - name: scratch
          emptyDir: {}
      containers:
        - name: job
          image: &image hsspipe:0.2.2
          workingDir: /data
          # The operator sets DASK_SCHEDULER_ADDRESS. This pod starts first, so it waits for the others.
          command:
            - sh
            - -ec
            - |
              hsspipe build data.csv --coords x,y --kernel matern32 --length-scale 0.1 --shift 0.01 \
                --store factors.zarr --scheduler "$DASK_SCHEDULER_ADDRESS" --workers "$WORKERS"
              hsspipe solve data.csv --values value --output x.csv \
                --store factors.zarr --scheduler "$DASK_SCHEDULER_ADDRESS" --workers "$WORKERS"
          env:
            - name: WORKERS  # the same as replicas below
              value: "2"
            - name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT
              value: 10m
            - name: DASK_HSSPIPE__WORKER_WAIT
              value: 10m
          resources: &resources
            requests: {cpu: "1", memory: 4Gi}
            limits: {cpu: "1", memory: 4Gi}
          securityContext: &container-security
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts: &mounts
            - {name: data, mountPath: /data}
            - {name: scratch, mountPath: /tmp}
  cluster:
    spec:
      worker:
        replicas: 2
        spec:
          automountServiceAccountToken: false
          securityContext: *pod-security
          volumes: *volumes
          containers:
            - name: worker
              image: *image
              command:
                - sh
                - -ec
                - |
                  hsspipe compile
                  exec dask worker "$DASK_SCHEDULER_ADDRESS" --name "$DASK_WORKER_NAME" --host "$POD_IP" \
                    --nthreads 4 --memory-limit "$MEMORY" --no-dashboard --dashboard-address 127.0.0.1:0
              env:
                - &pod-ip
                  name: POD_IP
                  valueFrom:
                    fieldRef: {fieldPath: status.podIP}
                - name: MEMORY
                  valueFrom:
                    resourceFieldRef: {resource: limits.memory}
              resources:  # a core for each thread
                requests: {cpu: "4", memory: 16Gi}
                limits: {cpu: "4", memory: 16Gi}
              securityContext: *container-security
              volumeMounts: *mounts
      scheduler:
        spec:
          automountServiceAccountToken: false
          securityContext: *pod-security
          volumes:
            - name: scratch
              emptyDir: {}
          containers:
            - name: scheduler
              image: *image
              command:
                - sh
                - -ec
                - exec dask scheduler --host "$POD_IP" --port "$PORT" --dashboard-address "$POD_IP:$HTTP_PORT"
              env:
                - *pod-ip
                - {name: PORT, value: "8786"}
                - {name: HTTP_PORT, value: "8787"}
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
                periodSeconds: 5
              resources: *resources
              securityContext: *container-security
              volumeMounts:
                - {name: scratch, mountPath: /tmp}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: hsspipe
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
