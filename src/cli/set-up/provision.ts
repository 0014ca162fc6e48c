import type { Agent } from '../../agent/agent.js';
import { DavitError } from '../../errors/failure.js';
import type { Host } from '../../host/host.js';
import { isAsConfigured } from '../../proxy/container.js';
import { runtimeOf } from '../../runtime/pick.js';
import { gatherFacts, isRemote } from '../../setup/facts.js';
import { requirePrivilege, setupSteps, takeStep } from '../../setup/steps.js';
import { runJobs } from '../jobs.js';
import { print } from '../output.js';
import { confirm } from '../session.js';

export interface ProvisionOptions {
  dryRun?: boolean;
  yes?: boolean;
}

async function connect({ server, profile }: Host): Promise<void> {
  await server.connect();
  await runtimeOf(profile).requireServer(server);
}

async function proxyIsReady(host: Host): Promise<boolean> {
  await connect(host);
  const info = await host.proxy.inspect();
  return info?.State.Status === 'running' && isAsConfigured(info, host.profile);
}

function describeProxy({ profile: { proxy, tls } }: Host): string {
  const ports = tls === 'none' ? `port ${proxy.http_port}` : `ports ${proxy.http_port} and ${proxy.https_port}`;
  const plugins = proxy.plugins.length > 0 ? `, built with ${proxy.plugins.join(', ')}` : '';
  return `Create davit's networks, and start the proxy (${proxy.image}${plugins}) on ${ports}`;
}

export async function provision(agent: Agent, name: string, { dryRun, yes }: ProvisionOptions): Promise<void> {
  const host = agent.host(name);
  const { server, profile } = host;
  let facts = await gatherFacts(server);
  const steps = setupSteps(profile, facts);
  const needsProxy = facts.socket !== 'usable' || !(await proxyIsReady(host));
  const todo = [...steps.map(({ description }) => description), ...(needsProxy ? [describeProxy(host)] : [])];
  if (todo.length === 0) return print(`${name} is ready. There is nothing to do.`, 'green');
  print(`On ${name} (${facts.system}), as ${facts.user}:`, 'bold');
  for (const description of todo) print(`  ${description}`);
  if (dryRun) return print('This was a dry run, so nothing was changed.');

  if (steps.some(({ asRoot }) => asRoot)) facts = await gatherFacts(server, true);
  requirePrivilege(profile, facts, steps);
  if (!yes) await confirm(`This changes ${name}.`, name);
  for (const step of steps) {
    print(step.description);
    await takeStep(server, facts, step, (line) => print(`  ${line}`, 'dim'));
  }
  // A new group counts only from the next login.
  server.close();
  if (!isRemote(server) && (await gatherFacts(server)).socket === 'forbidden')
    throw new DavitError(
      `Log in again, so that the docker group counts, and run \`davit provision ${name}\` once more.`,
    );
  await connect(host);
  if (needsProxy) print(describeProxy(host));
  const [job] = await runJobs(agent, [{ kind: 'proxy', subject: '', profile: name }]);
  if (job?.state === 'done') print(`${name} is ready. \`davit doctor\` checks the rest.`, 'green');
  else process.exitCode = 1;
}
