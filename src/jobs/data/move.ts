import { appDataOf, relocate } from '../../backup/app-data.js';
import { arrivalRecord, arrived, makeWay } from '../../backup/arrival.js';
import { Departure } from '../../backup/move/departure.js';
import { endpointOf, forwardingMs, forwardingSites, handOverCertificates } from '../../backup/move/forward.js';
import { clearTransit, SENDER, transferSource } from '../../backup/move/transfer.js';
import { Copier } from '../../data/copier.js';
import { helperImageFault } from '../../data/helper.js';
import { overwrite } from '../../data/put-back.js';
import { surveyMounts } from '../../data/survey.js';
import { DavitError, messageOf, Outage } from '../../errors/failure.js';
import type { DataMount } from '../../host/checkpoints.js';
import type { Host } from '../../host/host.js';
import type { HostedApp } from '../../host/hosted-app.js';
import type { AppRecord } from '../../host/record.js';
import { provideImages } from '../../plan/images/provide.js';
import { routeApp } from '../../plan/routing.js';
import { hostsOf, type Site } from '../../proxy/site.js';
import { readCommit } from '../../release/read.js';
import { type ReleaseRequest, requestFor } from '../../release/request.js';
import { runtimeOf } from '../../runtime/pick.js';
import { openApp, type RunningJob, requireLive, targetOf } from '../job.js';
import { makeLive } from '../releasing/make-live.js';
import { takeDown } from '../remove.js';
import { checkPlacement, settleIn } from './placement.js';

/** What the steps of one move share. */
interface Move {
  running: RunningJob;
  /** The same job, as the other server sees it. */
  there: RunningJob;
  from: Host;
  to: Host;
  live: AppRecord;
  isOneEngine: boolean;
}

/** The other server, with nothing of the app running on it. */
async function openDestination({ running, there, from, to, live }: Move): Promise<HostedApp> {
  const { store } = running.agent;
  const fact = `moving:${live.app}:${to.profile.name}`;
  for (const host of [from, to]) {
    const refusal = runtimeOf(host.profile).moveRefusal ?? (await helperImageFault(host.server));
    if (refusal) throw new DavitError(`On ${host.profile.name}: ${refusal}`);
  }
  const hosted = await openApp(there);
  if (hosted.live && !store.fact(fact))
    throw new DavitError(
      `${live.app} runs on ${to.profile.name} already. \`davit remove ${live.app} --profile ${to.profile.name}\` makes way, and keeps that data.`,
    );
  store.setFact(fact, true);
  if (!hosted.live) return hosted;
  // A move that was cut off had started it, and no request has reached it.
  await takeDown(there, to, hosted.live);
  return openApp(there);
}

/** Builds and pulls its images there while it still serves here, and returns the sites that it will have. */
async function getReady({ running, to, live }: Move, hosted: HostedApp, request: ReleaseRequest): Promise<Site[]> {
  const { agent, progress, signal } = running;
  const revision = await readCommit(request, hosted, { config: agent.config, targets: agent.store.targets });
  const images = await provideImages(revision, { progress, signal });
  return (await routeApp(revision, images, runtimeOf(to.profile).routesToTasks, { former: live, restores: true }))
    .sites;
}

async function carry(move: Move, copier: Copier, mounts: DataMount[], vacant: HostedApp): Promise<void> {
  const { running, there, from, to, live, isOneEngine } = move;
  const { agent, progress, signal } = running;
  const { app } = live;
  const origin = { record: live, root: from.profile.root };
  // On one engine, the same project would have the same volumes, and leave no old copy.
  const record = arrivalRecord(
    vacant,
    origin,
    from.profile.name,
    isOneEngine ? `${app}-${to.profile.name.toLowerCase()}` : undefined,
  );
  const placed = relocate(mounts, origin, { record, root: to.profile.root });
  const moving = placed.filter(({ source }, index) => !isOneEngine || source !== mounts[index]?.source);
  const writable = await makeWay(vacant, record, moving, progress);
  const send = (id: string, options?: string[]): Promise<void> =>
    overwrite(to.server, record, transferSource(copier.helper, app, id, placed, options), writable, progress);

  progress.info(`Copying its data to ${to.profile.name}, while it serves`);
  await copier.choose(mounts);
  await copier.warm(progress);
  await send((await copier.warmSnapshot()) ?? (await copier.take()).id);
  const target = {
    ...targetOf(running),
    profile: to.profile.name,
    after: [],
    gone: undefined,
    tried: undefined,
    live: undefined,
  };
  const request = await requestFor(agent.config, { ...target, folder: live.source.folder }, live.commit, signal);
  const sites = await getReady(move, { ...vacant, stored: record }, request);
  const endpoint = await endpointOf(from, to, isOneEngine);
  if (live.sites.length > 0 && !(await from.proxy.control.connects(endpoint.address, endpoint.port)))
    progress.warn(
      `${from.profile.name} does not reach ${endpoint.address}:${endpoint.port}, so requests fail there until DNS has changed.`,
    );
  await handOverCertificates(from, to, sites);

  const departure = new Departure(from, live, await forwardingSites(from, to, endpoint, live, sites), progress);
  try {
    progress.info('Holding requests, and copying the rest');
    await departure.stop();
    // Every file there was just written from this data, so its size and time can be trusted.
    await send(
      (await copier.inTime(copier.take())).id,
      (await copier.warmSnapshot()) ? ['--overwrite=if-changed'] : [],
    );
    if (moving.length < placed.length) await departure.stayStopped();
    const arrival = await makeLive(
      there,
      await arrived(vacant, record),
      { ...request, pinnedOver: live.pinnedOver },
      'deploy',
    );
    await departure
      .complete(to.profile.name, Date.now() + forwardingMs(from, hostsOf(live.sites)))
      .catch(async (error) => {
        if (!departure.hasLeft) await takeDown(there, to, arrival).catch(() => {});
        throw error;
      });
  } catch (error) {
    await departure.callOff();
    throw error;
  }
}

async function moveApp(move: Move): Promise<void> {
  const { running, from, to, live } = move;
  const { progress, signal } = running;
  const vacant = await openDestination(move);
  const { mounts, shared, omitted } = await appDataOf(from, live);
  await clearTransit(to.server, live.app);
  const copier = await Copier.open(from.server, live.app, { mounts, signal }, SENDER);
  try {
    const survey = await surveyMounts(copier, mounts);
    for (const { name, why } of [...omitted, ...survey.omitted]) progress.warn(`${name} does not move, because ${why}`);
    for (const { name } of shared) progress.warn(`${name} is copied, and the app that shares it keeps the old one`);
    await carry(move, copier, survey.covered, vacant);
  } finally {
    await copier.helper.close();
    await Promise.allSettled([clearTransit(from.server, live.app)]);
    await Promise.allSettled([clearTransit(to.server, live.app)]);
  }
}

export async function move(running: RunningJob): Promise<void> {
  const { agent, job } = running;
  const to = agent.host(job.options.to ?? '');
  const hosted = await openApp(running);
  // Otherwise it was cut off after the app had left.
  if (hosted.stored?.moved?.to !== to.profile.name) {
    const { host: from } = hosted;
    const live = requireLive(running, hosted);
    if (live.stopped) throw new DavitError(`${live.app} is stopped. Run \`davit start ${live.app}\` first.`);
    await checkPlacement(running);
    await to.open();
    const [here, there] = await Promise.all([from, to].map(({ server }) => server.docker.info()));
    const elsewhere = { ...running, job: { ...job, profile: to.profile.name } };
    await moveApp({ running, there: elsewhere, from, to, live, isOneEngine: here.ID === there.ID }).catch(
      async (error) => {
        const { stored } = await openApp(running).catch(() => hosted);
        if (stored?.moved) return running.progress.warn(messageOf(error));
        throw new (error instanceof Outage ? Outage : DavitError)(
          `${messageOf(error)}\n\n${live.app} stays on ${from.profile.name}.`,
        );
      },
    );
  }
  await settleIn(running, hosted.host, to);
}
