# An example agent, to replace with yours. Scale it freely: the gateways find its pods in DNS.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: merchant
spec:
  replicas: 2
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
      terminationGracePeriodSeconds: 70
      containers:
        - name: merchant
          image: a2a-example-agents:0.1.0
          command: [merchant, "--listen=0.0.0.0:8082"]
          ports:
            - {name: a2a, containerPort: 8082}
          readinessProbe:
            httpGet: {path: /.well-known/agent-card.json, port: a2a}
          # A stopping pod has left DNS, and gets only the calls about its own tasks. Give those time to finish.
          lifecycle:
            preStop:
              sleep: {seconds: 60}
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
# Headless, so that its name gives the address of each ready pod.
apiVersion: v1
kind: Service
metadata:
  name: merchant
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: merchant}
  ports:
    - {name: a2a, port: 8082}
