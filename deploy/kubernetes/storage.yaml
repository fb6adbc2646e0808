# One group, with fdfs-edge beside each daemon. The Secret `fastdfs-group1` holds storage.conf, mod_fastdfs.conf
# and the http.conf that it includes. In the first two, store_path0 is /var/lib/fastdfs.
# Replace both images with your own.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: fastdfs-group1
spec:
  serviceName: fastdfs-group1
  replicas: 2
  selector:
    matchLabels: { app: fastdfs-group1 }
  template:
    metadata:
      labels: { app: fastdfs-group1 }
    spec:
      # A service named fdfs-edge would otherwise add variables that look like settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # Above the shutdown delay plus edge.shutdown_timeout.
      terminationGracePeriodSeconds: 45
      containers:
        - name: storage
          image: your-fastdfs-storage
          ports:
            - { name: storage, containerPort: 23000 }
          volumeMounts:
            - { name: conf, mountPath: /etc/fdfs, readOnly: true }
            - { name: store, mountPath: /var/lib/fastdfs }
        - name: edge
          image: your-fdfs-edge
          # Not storage.conf, which leaves out the token checks of http.conf.
          args: [serve, -c, /etc/fdfs/mod_fastdfs.conf]
          env:
            - { name: FDFS_EDGE_LISTEN, value: '8888' }
            # The kubelet probes the pod's address, and not loopback.
            - { name: FDFS_EDGE_ADMIN_LISTEN, value: '9888' }
            # With no CPU limit, the default would be one for each of the node's cores.
            - { name: FDFS_EDGE_WORKERS, value: '2' }
            # Requests keep coming until the endpoint's removal has spread.
            - { name: FDFS_EDGE_SHUTDOWN_DELAY, value: '5s' }
          ports:
            - { name: http, containerPort: 8888 }
            - { name: admin, containerPort: 9888 }
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: { cpu: 250m, memory: 256Mi }
            limits: { memory: 512Mi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          volumeMounts:
            - { name: conf, mountPath: /etc/fdfs, readOnly: true }
            - { name: store, mountPath: /var/lib/fastdfs, readOnly: true }
      volumes:
        - name: conf
          secret: { secretName: fastdfs-group1 }
  volumeClaimTemplates:
    - metadata:
        name: store
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 100Gi }
---
# A lasting name for each pod, ready or not.
apiVersion: v1
kind: Service
metadata:
  name: fastdfs-group1
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app: fastdfs-group1 }
  ports:
    - { name: storage, port: 23000 }
---
# For visitors. The admin port is left out, as it has no password.
apiVersion: v1
kind: Service
metadata:
  name: fastdfs-group1-http
spec:
  selector: { app: fastdfs-group1 }
  ports:
    - { name: http, port: 80, targetPort: http }
