/** One spelling for a name in Traefik's labels, where `auth` and `auth@docker` are the same, and `auth@file` is another. */
export function traefikName(reference: string): string {
  return reference.toLowerCase().replace(/@(docker|swarm)$/, '');
}
