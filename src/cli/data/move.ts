import type { Agent } from '../../agent/agent.js';
import { DavitError } from '../../errors/failure.js';
import { type Choice, findDeployed } from '../find.js';
import { confirm } from '../session.js';
import { runAll } from './backups.js';

export async function moveApp(
  agent: Agent,
  app: string,
  options: Choice & { to: string; yes?: boolean },
): Promise<void> {
  const { to, yes } = options;
  const { server, records } = agent.host(to);
  const placed = (await findDeployed(agent, app, options)).filter(({ profile }) => profile !== to);
  const [from, ...others] = placed;
  if (!from) throw new DavitError(`${app} is on ${to} already.`);
  if (others.length > 0)
    throw new DavitError(
      `${app} runs on ${placed.map(({ profile }) => profile).join(' and ')}. Name one with --profile.`,
    );
  await server.connect();
  const earlier = (await records.read()).records.find((record) => record.app === app);
  if (earlier?.removed && !earlier.arriving && !yes)
    await confirm(`${to} has earlier data of ${app}. This replaces it, and keeps it in a checkpoint.`, app);
  if (await runAll(agent, [{ kind: 'proxy', subject: '', profile: to }]))
    await runAll(agent, [{ kind: 'move', subject: app, profile: from.profile, options: { to } }]);
}
