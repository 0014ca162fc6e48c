import type { Chore } from '../config/schema/chores.js';
import { DavitError } from '../errors/failure.js';
import type { HostedApp } from '../host/hosted-app.js';
import { hasFinished, observeApp } from '../host/observe.js';
import type { AppRecord, ServiceRecord } from '../host/record.js';
import { provideImages } from '../plan/images/provide.js';
import { readCommit } from '../release/read.js';
import { type ReleaseContext, requestFor } from '../release/request.js';
import { runtimeOf } from '../runtime/pick.js';
import type { Target } from '../store/targets.js';
import { type ChoreProcess, createExec, endProcess } from './process.js';

export interface ChoreContext extends Pick<ReleaseContext, 'config' | 'targets' | 'progress' | 'signal'> {
  hosted: HostedApp;
  live: AppRecord;
  /** Only a one-off container needs the app's source. */
  target(): Target;
}

/** The live commit is read and checked as for a release, so a restricted app gets nothing that its services could not. */
async function createOneOff({ name, service, command, user }: Chore, context: ChoreContext): Promise<ChoreProcess> {
  const { hosted, live, config, progress, signal } = context;
  const { server, profile } = hosted.host;
  const ownName = `${service}-job-${name.toLowerCase()}`;
  const create = runtimeOf(profile).createOneOff;
  if (!create) throw new DavitError(`${service} does not keep running, and ${profile.name} has no one-off containers.`);
  const leftovers = (await observeApp(server, live.app)).filter((each) => each.service === ownName);
  if (live.services[ownName])
    throw new DavitError(`Its container would be called ${ownName}, as a service is. Rename one.`);
  for (const { id } of leftovers) await endProcess(server, { container: id });
  const request = await requestFor(config, { ...context.target(), folder: live.source.folder }, live.commit, signal);
  const revision = await readCommit(request, hosted, context);
  const kept = Object.fromEntries(Object.entries(live.services).map(([each, { imageId }]) => [each, imageId]));
  const images = await provideImages(revision, { kept, progress, signal });
  const overrides = { ...(command && { command }), ...(user && { user }), tty: false, stdin_open: false };
  return { container: await create({ revision, images, live, service, name: ownName, overrides }) };
}

/** Gets a chore ready to start: in its running service, or in a one-off container for one that does not keep running. */
export async function prepareProcess(chore: Chore, context: ChoreContext): Promise<ChoreProcess> {
  const { hosted, live } = context;
  const { server, profile } = hosted.host;
  const service = live.services[chore.service] as ServiceRecord;
  const own = (await observeApp(server, live.app)).filter(({ id }) => service.containers.includes(id));
  const isDone = own.length > 0 && own.every((container) => hasFinished(container, service));
  if (service.job || service.names.length === 0 || isDone) return createOneOff(chore, context);
  return createExec(server, await runtimeOf(profile).runningContainer(server, live, chore.service), chore);
}
