# An example agent, to replace with yours. A StatefulSet gives each replica a lasting name.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: merchant
spec:
  serviceName: merchant
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: merchant}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: merchant
        app.kubernetes.io/component: agent
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: merchant
          image: a2a-example-agents:0.1.0
          command: [merchant, "--listen=0.0.0.0:8082"]
          ports:
            - {name: a2a, containerPort: 8082}
          readinessProbe:
            httpGet: {path: /.well-known/agent-card.json, port: a2a}
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: v1
kind: Service
metadata:
  name: merchant
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: merchant}
  ports:
    - {name: a2a, port: 8082}
