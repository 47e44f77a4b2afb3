apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: a2a-gateway
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: a2a-gateway}
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
  behavior:
    # A pod that leaves cuts off the streams that outlast its grace, so shrink slowly.
    scaleDown:
      stabilizationWindowSeconds: 600
      policies:
        - {type: Pods, value: 1, periodSeconds: 120}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: a2a-gateway
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: a2a-gateway}
