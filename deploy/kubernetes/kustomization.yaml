apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: a2a
resources:
  - namespace.yaml
  - policy.yaml
  - gateway.yaml
  - scaling.yaml
  - redis.yaml
  - merchant.yaml
  - network-policy.yaml
# Add `newName` to say where you pushed each image.
images:
  - {name: a2a-gateway, newTag: 0.1.0}
  - {name: a2a-example-agents, newTag: 0.1.0}
