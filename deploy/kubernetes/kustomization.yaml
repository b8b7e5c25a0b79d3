# Apply with: kubectl apply -k deploy/kubernetes
# Never run on a real Kubernetes; docs/deploying.md says what was checked instead.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - services.yaml
  - statefulset.yaml
  - disruption-budget.yaml
# Gives each pod a volume, in which it saves its keys when all the pods stop together.
#components: [warm-restart]
images:
  - name: ringcache
    newName: ringcache # change this to where you pushed the image
    newTag: latest # and this to the tag that you gave it
# The Secret comes from two files that you make here, each with `openssl rand -hex 32`.
secretGenerator:
  - name: ringcache
    files: [password, cluster-key]
    options:
      disableNameSuffixHash: true
