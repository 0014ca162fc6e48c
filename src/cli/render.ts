import type { Command } from 'commander';
import { DavitError, messageOf } from '../config/errors.js';
import { MASK } from '../config/secrets.js';
import type { Agent } from '../deploy/agent.js';
import { agentSections } from '../deploy/provisioning.js';
import { sectionOf } from '../deploy/record.js';
import { joinCaddyfile, type Sections } from '../proxy/render.js';
import { externalSections } from '../proxy/resolve.js';
import { plain, print } from './output.js';
import { withAgent } from './session.js';

const PASSWORD_HASH = /"?\$2[aby]\$\d\d\$[./A-Za-z0-9]{53}"?/g;

/** The Caddyfile for what is deployed, from the templates and profile as they are now. */
async function caddyfileOf(agent: Agent, name: string): Promise<string> {
  const host = agent.host(name);
  await host.server.connect();
  await host.proxy.attach();
  const records = await host.records.all();
  const renderer = host.proxy.renderer();
  const sections: Sections = new Map([['', renderer.global()]]);
  for (const section of [
    ...records.map(sectionOf),
    ...externalSections(host.profile, agent.config.folder),
    ...agentSections(agent.config, host.profile),
  ]) {
    try {
      sections.set(section.name, renderer.section(section));
    } catch (error) {
      console.error(plain(`${section.name}: ${messageOf(error)}`));
      process.exitCode = 1;
    }
  }
  return joinCaddyfile(sections).replace(PASSWORD_HASH, MASK);
}

export function render(command: Command, profile?: string): Promise<void> {
  return withAgent(command, async (agent) => {
    const names = profile ? [profile] : agent.profiles();
    const [name] = names;
    if (!name || names.length > 1) {
      const choices = [...agent.config.profiles.keys()].join(', ');
      throw new DavitError(
        choices
          ? `Each profile has its own Caddyfile. Pass --profile with one of: ${choices}.`
          : 'Create profiles/home.yaml first.',
      );
    }
    print((await caddyfileOf(agent, name)).trimEnd());
  });
}
