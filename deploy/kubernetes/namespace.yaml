apiVersion: v1
kind: Namespace
metadata:
  name: a2a
  labels:
    pod-security.kubernetes.io/enforce: restricted
