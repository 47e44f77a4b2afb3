apiVersion: apps/v1
kind: Deployment
metadata:
  name: a2a-gateway
spec:
  # The autoscaler owns the number of replicas.
  selector:
    matchLabels: {app.kubernetes.io/name: a2a-gateway}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {app.kubernetes.io/name: a2a-gateway}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      terminationGracePeriodSeconds: 60
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: a2a-gateway}
      containers:
        - name: gateway
          image: a2a-gateway:0.1.0
          args: [run, --config, /etc/a2a-gateway]
          env:
            - name: ADMIN_TOKEN
              valueFrom:
                secretKeyRef: {name: a2a-secrets, key: admin-token}
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: a2a-secrets, key: redis-password}
          ports:
            - {name: https, containerPort: 8443}
            - {name: admin, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 3
            timeoutSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: policy, mountPath: /etc/a2a-gateway, readOnly: true}
            - {name: tls, mountPath: /run/a2a/tls, readOnly: true}
      volumes:
        - name: policy
          configMap: {name: a2a-gateway-policy}
        - name: tls
          secret: {secretName: a2a-gateway-tls, defaultMode: 0440}
---
apiVersion: v1
kind: Service
metadata:
  name: a2a-gateway
spec:
  selector: {app.kubernetes.io/name: a2a-gateway}
  ports:
    - {name: https, port: 443, targetPort: https}
