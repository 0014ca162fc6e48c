import { type Request, Router } from 'express';
import type * as z from 'zod';
import type { Agent } from '../../agent/agent.js';
import { check } from '../../config/check.js';
import { checkpointFor, rollbackQuestion } from '../../data/rollback-choice.js';
import { inert } from '../../errors/cause.js';
import { messageOf, Outage } from '../../errors/failure.js';
import { formatTime } from '../../formats/time.js';
import { measuredBackupHealth } from '../../report/backups.js';
import type { Report } from '../../report/model.js';
import { allUnknowns } from '../../report/observations.js';
import { latestReport, reportNow } from '../../report/schedule.js';
import { statusCacheOf } from '../../report/statuses.js';
import { withDeadline } from '../../server/waiting.js';
import { appLogs } from '../../status/logs.js';
import { type AppStatus, profileStatuses } from '../../status/status.js';
import { Refused } from '../access.js';
import { actionBody, deliveriesQuery, id, jobQuery, LINES_IN_AN_ANSWER, logQuery, releaseQuery } from '../inputs.js';
import type { AppAction, ContainerLine, DataRollback } from '../responses.js';
import { Routes } from '../routes.js';
import { addChoreRoutes } from './chores.js';
import { deliveryList } from './deliveries.js';
import { addUpdateRoutes } from './updates.js';
import { appDetail, appList, certificateList, serverList, unknownsAbout } from './views.js';

const LOGS_TIMEOUT_MS = 10_000;
const ACTIONS: AppAction[] = ['deploy', 'rollback', 'stop', 'start', 'restart', 'backup', 'drill'];

function parse<T extends z.ZodType>(schema: T, value: unknown): z.output<T> {
  const { data, mistakes } = check(schema, value ?? {});
  if (data === undefined) throw new Refused(400, mistakes.map(({ message }) => message).join(' '));
  return data;
}

/** Refuses at once what the job would only fail at. */
function refusePointless(kind: AppAction, { name, record, state, reason }: AppStatus, release?: number): void {
  if (release !== undefined && kind !== 'rollback') throw new Refused(400, 'release goes with rollback only.');
  if (kind === 'deploy') return;
  if (state === 'unreachable') throw new Refused(502, reason);
  if (!record) throw new Refused(409, `${name} is not deployed. Deploy it first.`);
  const kept = record.kept.map(({ number }) => number);
  if (release !== undefined && !kept.includes(release))
    throw new Refused(409, `Release ${release} of ${name} is not kept. These are: ${kept.join(', ')}.`);
}

async function dataRollback(
  agent: Agent,
  { name, profile, record }: AppStatus,
  release?: number,
): Promise<DataRollback> {
  if (!record) throw new Refused(409, `${name} is not deployed. Deploy it first.`);
  const found = await checkpointFor(agent.host(profile), record, release).catch((error) => {
    throw new Refused(error instanceof Outage ? 502 : 409, messageOf(error));
  });
  return {
    release: found.release,
    checkpoint: found.id,
    at: formatTime(found.at),
    question: rollbackQuestion(name, found),
  };
}

/** What is under `/api`. */
export function apiRoutes(agent: Agent): Router {
  const router = Router();
  const routes = new Routes(router);
  const cache = statusCacheOf(agent);
  let reporting: Promise<Report> | undefined;

  const appOf = async ({ params }: Request<{ profile: string; app: string }>, fresh = false): Promise<AppStatus> => {
    const { profile, app } = params;
    const look = (): Promise<AppStatus[]> => (fresh ? profileStatuses(agent, profile) : cache.of(profile));
    const status = agent.profiles().includes(profile) && (await look()).find(({ name }) => name === app);
    if (!status) throw new Refused(404, `There is no app "${app}" on "${profile}".`);
    return status;
  };

  routes.get('/apps', async (_request, response) => {
    await cache.refreshHeads();
    response.json({ apps: appList(agent, await cache.all()), unknown: allUnknowns(agent) });
  });
  routes.get('/openapi.json', async (_request, response) =>
    response.json((await import('../openapi/describe.js')).describeApi()),
  );
  routes.get('/servers', (_request, response) => response.json({ servers: serverList(agent) }));
  routes.get('/certificates', (_request, response) =>
    response.json({ certificates: certificateList(agent), unknown: unknownsAbout(agent, 'certificates') }),
  );
  routes.get('/backups', async (_request, response) => {
    const statuses = await cache.all();
    const each = await Promise.all(agent.profiles().map((profile) => measuredBackupHealth(agent, profile, statuses)));
    response.json({ backups: each.flat(), unknown: unknownsAbout(agent, 'backups') });
  });
  routes.get('/deliveries', (request, response) => {
    const { limit } = parse(deliveriesQuery, request.query);
    response.json({ deliveries: deliveryList(agent, limit) });
  });
  routes.get('/report', (_request, response) => response.json({ report: latestReport(agent) ?? null }));
  routes.post('/report', async (_request, response) => {
    reporting ??= reportNow(agent).finally(() => {
      reporting = undefined;
    });
    response.json({ report: await reporting });
  });

  routes.get('/apps/:profile/:app', async (request, response) => {
    await cache.refreshHeads();
    response.json(appDetail(agent, await appOf(request)));
  });

  routes.get('/apps/:profile/:app/logs', async (request, response) => {
    const options = parse(logQuery, request.query);
    const { name, profile, record } = await appOf(request);
    if (record && options.service && !Object.hasOwn(record.services, options.service))
      throw new Refused(
        404,
        `${name} has no such service. Its services are: ${Object.keys(record.services).join(', ')}.`,
      );
    const lines: ContainerLine[] = [];
    const signal = AbortSignal.timeout(LOGS_TIMEOUT_MS);
    const reading = appLogs(agent, { app: name, profile }, { ...options, signal }, (service, line) =>
      lines.push({ service, text: inert(line).slice(0, 2000) }),
    );
    await withDeadline(reading, LOGS_TIMEOUT_MS, profile);
    response.json({ lines: lines.sort((a, b) => a.service.localeCompare(b.service)) });
  });

  routes.get('/apps/:profile/:app/checkpoint', async (request, response) => {
    const { release } = parse(releaseQuery, request.query);
    response.json(await dataRollback(agent, await appOf(request, true), release));
  });

  for (const kind of ACTIONS) {
    routes.post(`/apps/:profile/:app/${kind}`, async (request, response) => {
      const { release, data, checkpoint } = parse(actionBody, request.body);
      const status = await appOf(request, true);
      if (data && kind !== 'rollback') throw new Refused(400, 'data goes with rollback only.');
      refusePointless(kind, status, release);
      const found = data ? await dataRollback(agent, status, release) : undefined;
      if (found && checkpoint && found.checkpoint !== checkpoint)
        throw new Refused(409, 'A newer checkpoint was taken meanwhile. Ask again.');
      const options = { release: found?.release ?? release, copy: found?.checkpoint };
      const job = agent.enqueue({ kind, subject: status.name, profile: status.profile, trigger: 'dashboard', options });
      response.status(202).json({ job });
    });
  }

  addChoreRoutes(routes, agent, appOf);

  routes.get('/jobs/:job', (request, response) => {
    const { job: number, after } = parse(jobQuery.extend({ job: id }), {
      ...request.query,
      ...request.params,
    });
    const job = agent.store.jobs.get(number);
    if (!job) throw new Refused(404, `There is no job ${number}. Logs are kept as long as their releases are.`);
    const { kind, state, trigger, outcome } = job;
    const lines = agent.store.jobs.lines(number, after);
    response.json({
      id: number,
      kind,
      state,
      trigger,
      outcome: inert(outcome),
      more: lines.length > LINES_IN_AN_ANSWER,
      lines: lines
        .slice(0, LINES_IN_AN_ANSWER)
        .map((line) => ({ ...line, at: new Date(line.at).toISOString(), text: inert(line.text) })),
    });
  });
  addUpdateRoutes(routes, agent);
  return router;
}
