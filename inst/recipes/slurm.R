slurm_workers <- function(n, options, url = mirai::host_url(tls = TRUE)) {
  utils::capture.output(cluster <- mirai::make_cluster(n, url = url))
  mirai::launch_remote(cluster, mirai::cluster_config("sbatch", options))
  cluster
}
