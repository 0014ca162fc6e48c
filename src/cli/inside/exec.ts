import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import type { Agent } from '../../agent/agent.js';
import { codeOf, DavitError } from '../../errors/failure.js';
import { liveRecord, requireService } from '../../host/hosted-app.js';
import type { AppRecord } from '../../host/record.js';
import { upstreamsOf } from '../../proxy/site.js';
import { runtimeOf } from '../../runtime/pick.js';
import type { TargetId } from '../../store/targets.js';

export interface ExecRequest {
  service?: string;
  /** With none, a shell. */
  argv: string[];
  user?: string;
  tty: boolean;
}

const SHELL = ['sh', '-c', 'command -v bash >/dev/null && exec bash; exec sh'];
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** The only service that keeps running, or else the one behind the first site. */
function likelyService({ app, services, sites }: AppRecord): string {
  const names = Object.entries(services).flatMap(([name, { job, names }]) => (job || names.length === 0 ? [] : name));
  const served = upstreamsOf(sites, 'blue').find(({ service }) => service && names.includes(service))?.service;
  const likely = names.length === 1 ? names[0] : served;
  if (likely) return likely;
  throw new DavitError(
    names.length > 0
      ? `Name one of the services of ${app}: ${names.join(', ')}.`
      : `${app} has no service that keeps running.`,
  );
}

/** Docker's own client looks after the terminal: raw mode, its size, and putting it back. Gives the exit code. */
export async function execInApp(agent: Agent, targets: TargetId[], request: ExecRequest): Promise<number> {
  const [{ app, profile }, ...others] = targets as [TargetId, ...TargetId[]];
  if (others.length > 0)
    throw new DavitError(`${app} is on ${targets.map((each) => each.profile).join(', ')}. Pick one with --profile.`);
  const host = agent.host(profile);
  const record = await liveRecord(host, app);
  if (record.stopped) throw new DavitError(`${app} is stopped. Run \`davit start ${app}\` first.`);
  const service = request.service ?? likelyService(record);
  requireService(record, service);
  const container = await runtimeOf(host.profile).runningContainer(host.server, record, service);
  const flags = [
    ...(request.tty && process.stdin.isTTY && process.stdout.isTTY ? ['--tty'] : []),
    ...(request.user ? [`--user=${request.user}`] : []),
  ];
  const engine = { DOCKER_HOST: host.server.dockerHost, DOCKER_CONTEXT: undefined, DOCKER_TLS_VERIFY: undefined };
  const argv = request.argv.length > 0 ? request.argv : SHELL;
  const docker = spawn('docker', ['exec', '--interactive', ...flags, container, ...argv], {
    stdio: 'inherit',
    env: { ...process.env, ...engine, DOCKER_CLI_HINTS: 'false' },
  });
  // This process holds the SSH link, so it must not go before its child does.
  for (const signal of SIGNALS) process.on(signal, () => docker.kill(signal));
  const [code, signal] = await once(docker, 'exit').catch((error) => {
    throw codeOf(error) === 'ENOENT' ? new DavitError('docker is not installed, or not on PATH.') : error;
  });
  return code ?? 128 + constants.signals[signal as NodeJS.Signals];
}
