/**
 * What davit does with a key of the Compose specification.
 * - `passed`: Compose gets it, and it has the effect that it has in `docker compose up -d`, which may be none.
 * - `done`: davit takes that step itself.
 * - `refused`: an error by line.
 */
export type Treatment = 'passed' | 'done' | 'refused';

const GRANT = { done: 'source target uid gid mode' };
const HOOK = { done: 'command user privileged working_dir environment' };
const RATE = { passed: 'path rate' };
const ULIMIT = { passed: 'hard soft' };
const DEVICE_REQUEST = { passed: 'capabilities count device_ids driver options' };
const ROLLING = 'parallelism delay failure_action monitor max_failure_ratio';
const EXTERNAL = { passed: 'name' };

/** By the place of the mapping. `*` stands for a name of the user's, and lists do not count. */
const KEYS: Record<string, Partial<Record<Treatment, string>>> = {
  '': { passed: 'version name include services networks volumes secrets configs', refused: 'models jobs' },
  include: { passed: 'path env_file project_directory' },
  'services.*': {
    passed: `
      annotations attach blkio_config build cap_add cap_drop cgroup cgroup_parent command cpu_count cpu_percent cpu_period
      cpu_quota cpu_rt_period cpu_rt_runtime cpu_shares cpus cpuset credential_spec deploy develop device_cgroup_rules devices
      dns dns_opt dns_search domainname entrypoint env_file environment expose extends external_links extra_hosts gpus
      group_add healthcheck hostname image init isolation label_file labels logging mac_address mem_limit mem_reservation
      mem_swappiness memswap_limit networks oom_kill_disable oom_score_adj pids_limit platform ports privileged profiles
      read_only runtime shm_size stdin_open stop_grace_period stop_signal storage_opt sysctls tmpfs tty ulimits umask user
      userns_mode uts volumes working_dir`,
    done: `
      configs container_name depends_on ipc links network_mode pid post_start pre_stop pull_policy pull_refresh_after restart
      scale secrets security_opt volumes_from`,
    refused: 'models pre_start provider use_api_socket',
  },
  'services.*.blkio_config': {
    passed: 'device_read_bps device_read_iops device_write_bps device_write_iops weight weight_device',
  },
  'services.*.blkio_config.device_read_bps': RATE,
  'services.*.blkio_config.device_read_iops': RATE,
  'services.*.blkio_config.device_write_bps': RATE,
  'services.*.blkio_config.device_write_iops': RATE,
  'services.*.blkio_config.weight_device': { passed: 'path weight' },
  'services.*.build': {
    passed: `
      args cache_from cache_to context dockerfile dockerfile_inline entitlements extra_hosts isolation labels network no_cache
      no_cache_filter platforms privileged provenance pull sbom shm_size ssh tags target ulimits`,
    done: 'additional_contexts secrets',
  },
  'services.*.build.secrets': { passed: GRANT.done },
  'services.*.build.ulimits.*': ULIMIT,
  'services.*.configs': GRANT,
  'services.*.credential_spec': { passed: 'config file registry' },
  'services.*.depends_on.*': { done: 'condition required restart' },
  'services.*.deploy': {
    passed: 'endpoint_mode labels mode placement resources restart_policy rollback_config update_config',
    done: 'replicas',
  },
  'services.*.deploy.placement': { passed: 'constraints preferences max_replicas_per_node' },
  'services.*.deploy.placement.preferences': { passed: 'spread' },
  'services.*.deploy.resources': { passed: 'limits reservations' },
  'services.*.deploy.resources.limits': { passed: 'cpus memory pids' },
  'services.*.deploy.resources.reservations': { passed: 'cpus memory generic_resources devices' },
  'services.*.deploy.resources.reservations.devices': DEVICE_REQUEST,
  'services.*.deploy.resources.reservations.generic_resources': { passed: 'discrete_resource_spec' },
  'services.*.deploy.resources.reservations.generic_resources.discrete_resource_spec': { passed: 'kind value' },
  'services.*.deploy.restart_policy': { passed: 'condition delay max_attempts window' },
  'services.*.deploy.rollback_config': { passed: `${ROLLING} order` },
  'services.*.deploy.update_config': { passed: ROLLING, done: 'order' },
  'services.*.develop': { passed: 'watch' },
  'services.*.develop.watch': { passed: 'action exec ignore include initial_sync path target' },
  'services.*.develop.watch.exec': { passed: HOOK.done },
  'services.*.devices': { passed: 'source target permissions' },
  'services.*.env_file': { passed: 'path format required' },
  'services.*.extends': { passed: 'service file' },
  'services.*.gpus': DEVICE_REQUEST,
  'services.*.healthcheck': { passed: 'disable interval retries start_interval start_period test timeout' },
  'services.*.logging': { passed: 'driver options' },
  'services.*.networks.*': {
    passed: `
      aliases driver_opts gw_priority interface_name ipv4_address ipv6_address link_local_ips mac_address priority
      use_service_name_alias`,
  },
  'services.*.ports': { passed: 'app_protocol host_ip mode name protocol published target' },
  'services.*.post_start': HOOK,
  'services.*.pre_stop': HOOK,
  'services.*.secrets': GRANT,
  'services.*.ulimits.*': ULIMIT,
  'services.*.volumes': { passed: 'bind consistency image read_only target tmpfs type volume', done: 'source' },
  'services.*.volumes.bind': { passed: 'create_host_path propagation recursive selinux' },
  'services.*.volumes.image': { passed: 'subpath' },
  'services.*.volumes.tmpfs': { passed: 'mode size' },
  'services.*.volumes.volume': { passed: 'labels nocopy subpath' },
  'networks.*': {
    passed: 'attachable driver driver_opts enable_ipv4 enable_ipv6 internal ipam labels name',
    done: 'external',
  },
  'networks.*.external': EXTERNAL,
  'networks.*.ipam': { passed: 'config driver options' },
  'networks.*.ipam.config': { passed: 'aux_addresses gateway ip_range subnet' },
  'volumes.*': { passed: 'driver driver_opts external labels name' },
  'volumes.*.external': EXTERNAL,
  'secrets.*': { passed: 'driver driver_opts external file labels name template_driver', done: 'environment' },
  'secrets.*.external': EXTERNAL,
  'configs.*': { passed: 'external file labels name template_driver', done: 'content environment' },
  'configs.*.external': EXTERNAL,
};

const TREATMENTS = new Map(
  Object.entries(KEYS).map(([place, lists]) => {
    const pairs = Object.entries(lists).flatMap(([treatment, keys]) =>
      keys
        .trim()
        .split(/\s+/)
        .map((key) => [key, treatment as Treatment] as const),
    );
    return [place, new Map(pairs)];
  }),
);

/** The keys of the mapping at a place such as `services.*.build`. There are none where the user picks the keys. */
export function keysAt(place: string): Map<string, Treatment> | undefined {
  return TREATMENTS.get(place);
}

/** Where Compose takes a key, as near to the top as can be. */
export function composeHomeOf(key: string): string | undefined {
  const [place] = [...TREATMENTS]
    .filter(([, keys]) => keys.has(key) && keys.get(key) !== 'refused')
    .map(([each]) => each)
    .sort((a, b) => a.split('.').length - b.split('.').length);
  return place === '' ? 'at the top of the file' : place && `under ${place.replaceAll('*', 'NAME')}`;
}
