# A KubeRay job with CPU traversers and a GPU learner. See docs/cluster.md.
# Replace the two image names and the bucket.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: distcfr
spec:
  # Each retry gets a new cluster, where the same command continues the run from its folder.
  entrypoint: >-
    distcfr train --game phantom_ttt --out s3://my-bucket/runs/phantom_ttt
    --iterations 2000 --set traversals=200000 --set device=cuda
  # Stopping the job leaves this long for a last checkpoint and policy.
  runtimeEnvYAML: |
    env_vars:
      RAY_JOB_STOP_WAIT_TIME_S: "600"
  backoffLimit: 10
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    headGroupSpec:
      # The head runs only the driver. Keep it off preemptible machines.
      rayStartParams:
        num-cpus: "0"
      template:
        spec:
          terminationGracePeriodSeconds: 600
          securityContext:
            runAsNonRoot: true
          containers:
            - name: ray-head
              image: registry.example.com/distcfr:cpu
              # KubeRay deletes the pods without waiting for the job, so each pod waits by itself.
              lifecycle: &wait_for_the_run
                preStop:
                  exec:
                    command: [python, /opt/distcfr/deploy/pre_stop.py, "1"]
              resources:
                limits: {cpu: "2", memory: 8Gi}
    workerGroupSpecs:
      - groupName: traversers
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            terminationGracePeriodSeconds: 600
            securityContext:
              runAsNonRoot: true
            containers:
              - name: ray-worker
                image: registry.example.com/distcfr:cpu
                lifecycle: *wait_for_the_run
                resources:
                  limits: {cpu: "16", memory: 32Gi}
      - groupName: learners
        replicas: 1
        minReplicas: 1
        maxReplicas: 1
        # With no CPUs on offer, this node gets neither traversers nor a shard.
        rayStartParams:
          num-cpus: "0"
        template:
          spec:
            terminationGracePeriodSeconds: 600
            securityContext:
              runAsNonRoot: true
            containers:
              - name: ray-worker
                image: registry.example.com/distcfr:cuda
                lifecycle: *wait_for_the_run
                resources:
                  limits: {cpu: "4", memory: 16Gi, nvidia.com/gpu: "1"}
