# kubectl create secret generic weakiv --from-literal=api-keys=...
# kubectl apply -f examples/kubernetes.yaml, once `image` names your own registry.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: weakiv
spec:
  selector:
    matchLabels: { app: weakiv }
  template:
    metadata:
      labels: { app: weakiv }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # or the Service below would set WEAKIV_PORT to an address
      terminationGracePeriodSeconds: 660 # longer than WEAKIV_MAX_SECONDS
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: weakiv
          image: weakiv
          ports:
            - { name: http, containerPort: 8000 }
          env:
            - { name: WEAKIV_WORKERS, value: "2" }
            - name: WEAKIV_API_KEYS
              valueFrom:
                secretKeyRef: { name: weakiv, key: api-keys }
          resources:
            requests: { cpu: "2", memory: 4Gi }
            limits: { cpu: "2", memory: 8Gi }
          startupProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
            failureThreshold: 30
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 3
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 3
          lifecycle:
            preStop:
              exec: { command: [sleep, "5"] } # until the Service has stopped sending requests
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: uploads, mountPath: /tmp }
      volumes:
        - name: uploads
          emptyDir: { sizeLimit: 24Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: weakiv
spec:
  selector: { app: weakiv }
  ports:
    - { name: http, port: 80, targetPort: http }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: weakiv
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: weakiv }
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 70 }
