# Turns --state-dir on. The kustomization.yaml above names it in a commented line.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: statefulset.yaml
