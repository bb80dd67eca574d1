# A cluster on AWS for `ray up`: a head with a GPU, and spot machines for traversers.
# See docs/cluster.md. Replace the two image names and the ImageId.
cluster_name: distcfr
max_workers: 4

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  container_name: distcfr
  head_image: registry.example.com/distcfr:cuda
  worker_image: registry.example.com/distcfr:cpu
  # Without a --shm-size here, Ray makes /dev/shm large enough for its object store.
  run_options:
    - --ulimit nofile=65536:65536

head_node_type: learner
available_node_types:
  learner:
    resources: {CPU: 0, GPU: 1}
    node_config:
      InstanceType: g5.2xlarge
      # Ray's default image is too old for PyTorch. This prints the id of the newest Ubuntu with
      # Docker and an NVIDIA driver in your region:
      #   aws ssm get-parameter --region us-west-2 --query Parameter.Value --output text --name \
      #     /aws/service/deeplearning/ami/x86_64/base-oss-nvidia-driver-gpu-ubuntu-24.04/latest/ami-id
      # Do not write resolve:ssm: here. The head launches the workers, and has no right to ask SSM.
      ImageId: &image ami-REPLACE-ME
      BlockDeviceMappings:
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 200}
  traversers:
    min_workers: 4
    max_workers: 4
    resources: {}
    node_config:
      InstanceType: c7a.4xlarge
      ImageId: *image
      BlockDeviceMappings:
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 200}
      InstanceMarketOptions: {MarketType: spot}

# Ray copies this machine's token to every node.
auth_mode: token

# The images have all that is needed, boto3 for the autoscaler included.
# Left out, this would install a nightly Ray.
setup_commands: []
head_setup_commands: []
worker_setup_commands: []

# The dashboard stays on the head's loopback; `ray dashboard` reaches it through SSH.
head_start_ray_commands:
  - ray stop
  - >-
    ray start --head --port=6379 --dashboard-host=127.0.0.1
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379 --labels=ray.io/market-type=spot
