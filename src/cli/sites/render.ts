import type { Command } from 'commander';
import type { Agent } from '../../agent/agent.js';
import { loadSecrets } from '../../config/load.js';
import { DavitError, messageOf } from '../../errors/failure.js';
import { type AppRecord, sectionOf } from '../../host/record.js';
import { agentSections } from '../../proxy/agent-site.js';
import { masked } from '../../proxy/caddyfile/masked.js';
import { joinCaddyfile, type Sections } from '../../proxy/caddyfile/render.js';
import { externalSections } from '../../proxy/resolve.js';
import type { Section } from '../../proxy/site.js';
import { plain, print } from '../output.js';
import { withAgent } from '../session.js';

/** Values from SOPS files and `secrets_command` are known only during a deploy. */
function maskedApp(agent: Agent, record: AppRecord, profile: string): Section {
  const { previewOf } = record.source;
  const known = previewOf
    ? loadSecrets(agent.config, `${previewOf}.preview`)
    : loadSecrets(agent.config, record.app, profile);
  return masked(
    sectionOf(record),
    record.secrets.some((name) => !(name in known)),
  );
}

/** The Caddyfile for what is deployed, from the templates and profile as they are now. */
async function caddyfileOf(agent: Agent, name: string): Promise<string> {
  const host = agent.host(name);
  await host.server.connect();
  await host.proxy.attach();
  const records = await host.records.all();
  const renderer = host.proxy.renderer();
  const sections: Sections = new Map([['', renderer.global()]]);
  for (const section of [
    ...records.map((record) => maskedApp(agent, record, name)),
    ...externalSections(host.profile, agent.config.folder).map((section) => masked(section)),
    ...agentSections(agent.config, host.profile),
  ]) {
    try {
      sections.set(section.name, renderer.section(section));
    } catch (error) {
      console.error(plain(`${section.name}: ${messageOf(error)}`));
      process.exitCode = 1;
    }
  }
  return joinCaddyfile(sections);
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
