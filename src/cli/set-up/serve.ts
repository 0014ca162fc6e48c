import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Logger, pino } from 'pino';
import { Agent } from '../../agent/agent.js';
import { type Config, loadConfig } from '../../config/load.js';
import { DavitError, messageOf, Outage } from '../../errors/failure.js';
import { mask } from '../../errors/mask.js';
import { listen } from '../../http/server.js';
import { digest } from '../../names/digest.js';
import { reconcileAll } from '../../queue/reconcile.js';
import { Worker } from '../../queue/worker.js';
import { tryLock } from '../../store/lock.js';
import { startDuties } from '../duties.js';

function loadServable(path: string): Config {
  const config = loadConfig(path);
  const unsigned = config.sources.find((source) => !source.webhook_secret);
  if (!config.webhook_secret && (unsigned || config.sources.length === 0)) {
    throw new DavitError(
      `${config.file} has no webhook_secret${unsigned ? ` for ${unsigned.url}` : ''}, so anyone could trigger deploys. Add one; \`openssl rand -hex 32\` makes a good one.`,
    );
  }
  return config;
}

async function createLog(level: string): Promise<Logger> {
  const stream = process.stdout.isTTY
    ? (await import('pino-pretty')).build({
        ignore: 'pid,hostname,job,app',
        singleLine: true,
        sync: true,
        messageFormat: '{if app}{app}: {end}{msg}',
      })
    : process.stdout;
  // Only the message is masked: a secret such as 1234 would otherwise break the line's own JSON.
  return pino({ level, serializers: { msg: (message) => mask(String(message)) } }, stream);
}

function contentOf(config: Config): string {
  return digest([config, [...config.profiles]]);
}

/** Runs the agent until SIGTERM or SIGINT. */
export async function serve(path: string): Promise<void> {
  const config = loadServable(path);
  const log = await createLog(config.log_level);
  const agent = new Agent(config, log, true);
  const unlockAgent = tryLock(join(config.data_dir, 'agent.lock'));
  if (!unlockAgent) throw new DavitError(`Another \`davit serve\` already uses ${config.data_dir}. Stop it first.`);
  const stopping = new AbortController();
  const stopped = new Promise((resolve) => stopping.signal.addEventListener('abort', resolve));
  let stopDuties: (() => void) | undefined;

  const reload = (always: boolean): void => {
    try {
      const next = loadServable(path);
      if (next.listen !== config.listen || next.data_dir !== config.data_dir)
        throw new DavitError('listen and data_dir change only with a restart.');
      if (!always && contentOf(next) === contentOf(agent.config)) return;
      agent.config = next;
      log.level = next.log_level;
      log.info('The config is reloaded.');
      if (stopDuties) {
        stopDuties();
        stopDuties = startDuties(agent, 'serve');
      }
      if (always) reconcileAll(agent, 'start');
    } catch (error) {
      log.error(`The new config is refused, and the old one stays in use: ${messageOf(error)}`);
    }
  };
  process.on('SIGHUP', () => reload(true));
  agent.events.on('stale', () => reload(false));
  for (const signal of ['SIGTERM', 'SIGINT']) process.once(signal, () => stopping.abort());
  // One stray failure must not take down a process that may be holding requests.
  process.on('unhandledRejection', (error) => log.error(`Unexpected: ${error instanceof Error ? error.stack : error}`));

  reconcileAll(agent, 'start');
  const server = await listen(agent);
  log.info(`Taking webhooks at http://${config.listen}/webhook`);
  let unlockWorker = agent.becomeWorker();
  // A CLI command is running jobs. Webhooks are stored meanwhile.
  while (!unlockWorker && !stopping.signal.aborted) unlockWorker = await sleep(100).then(() => agent.becomeWorker());
  const worker = new Worker(agent);
  if (unlockWorker) {
    stopDuties = startDuties(agent, 'serve');
    worker.start();
  }

  await stopped;
  log.info('Stopping. A release that is not live yet is undone, and taken up at the next start.');
  await worker.stop(new Outage('The agent was stopped.'));
  stopDuties?.();
  server.close().closeAllConnections();
  await Promise.race([agent.finishBackground(), sleep(5000)]);
  await agent.releaseLeases();
  agent.close();
  unlockAgent();
  process.exit(0);
}
