# Nothing in the namespace takes a connection, but for what the policies below allow.
# Outgoing connections are free. If you restrict them, let the gateway reach DNS, where it finds agents' pods.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: deny-ingress
spec:
  podSelector: {}
  policyTypes: [Ingress]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: a2a-gateway
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: a2a-gateway}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 8443}]
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports: [{port: 9464}]
---
# Agents are reached through the gateway alone, even by each other. This goes by label, so it covers each new pod,
# and a stopping one that has left its Service.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: agents
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: agent}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: a2a-gateway}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: redis
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: redis}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: a2a-gateway}
      ports: [{port: 6379}]
