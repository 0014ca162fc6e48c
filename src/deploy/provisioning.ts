import type { Config } from '../config/load.js';
import type { Profile } from '../config/profiles.js';
import type { Section } from '../proxy/site.js';
import type { Agent, Duty } from './agent.js';
import type { Host } from './host.js';
import type { Progress } from './progress.js';

/** Sections of the Caddyfile that publish the agent itself. */
export function agentSections(_config: Config, _profile: Profile): Section[] {
  return [];
}

/** Runs before the whole Caddyfile is rendered, and says whether Caddy must reload even if that is unchanged. */
export async function prepareProxy(_agent: Agent, _host: Host, _progress: Progress): Promise<boolean> {
  return false;
}

/** Runs just before Caddy first serves these hosts. It never fails a deploy, and holds one up only briefly. */
export async function prepareHosts(_agent: Agent, _host: Host, _hosts: string[], _progress: Progress): Promise<void> {}

export const provisioningDuties: Duty[] = [];
