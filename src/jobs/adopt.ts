import { posix } from 'node:path';
import { DavitError } from '../errors/failure.js';
import type { HostedApp } from '../host/hosted-app.js';
import type { Seen } from '../host/observe.js';
import { observe } from '../host/observe.js';
import { findTwin, findTwinBeside, isMadeFor, isStartedByHand } from '../host/twins.js';
import { unique } from '../lists.js';
import { isWithin } from '../names/path.js';
import type { Plan } from '../plan/plan.js';
import { readCommit } from '../release/read.js';
import type { ReleaseRequest } from '../release/request.js';
import { LABEL } from '../server/containers.js';
import { deploy } from './deploy.js';
import type { RunningJob } from './job.js';

/** Refuses to go on if a container's successor would not find the same data at the same place. */
function refuseLostData({ revision: { model }, seen }: Plan): void {
  const faults = seen
    .filter(({ project }) => project === model.name)
    .flatMap(({ service, mounts, name }) => {
      if (!model.services[service]) return `${name} belongs to the service ${service}, which the repo does not have.`;
      return mounts.flatMap(({ Type, Name = '', Source, Destination, RW }) => {
        const mount = model.services[service]?.volumes?.find(({ target }) => posix.resolve(target) === Destination);
        const next = mount?.type === 'volume' ? model.volumes?.[mount.source ?? '']?.name : mount?.source;
        const now = Type === 'volume' ? Name : Source;
        const handedOn = /^[\da-f]{64}$/.test(Name) && !next;
        const borrowed = !mount && model.services[service]?.volumes_from;
        if (
          !RW ||
          Type === 'tmpfs' ||
          handedOn ||
          borrowed ||
          (next && posix.resolve('/', next) === posix.resolve('/', now))
        )
          return [];
        return `${service} keeps ${Destination} in ${now}, and the repo would ${next ? `use ${next}` : 'not mount it'}.`;
      });
    });
  if (faults.length > 0)
    throw new DavitError(
      `Not adopted, as data would be left behind:\n  ${unique(faults).join('\n  ')}\nMake the repo's Compose file match the running stack.`,
    );
}

async function guessStack(
  { agent }: RunningJob,
  hosted: HostedApp,
  request: ReleaseRequest,
  seen: Seen[],
): Promise<Seen | undefined> {
  const { root } = hosted.host.profile;
  const { app, folder, repo } = request.target;
  if (hosted.live) return findTwinBeside(hosted.live, root, seen);
  const model = await readCommit(request, hosted, { config: agent.config, targets: agent.store.targets }).then(
    (revision) => revision.model,
    () => undefined,
  );
  const names = Object.values(model?.services ?? {}).flatMap((service) => service.container_name ?? []);
  const likeness = { app, root, folder, repo, names, project: model?.name ?? app };
  return seen.find((container) => isMadeFor(container, likeness)) ?? findTwin(likeness, seen);
}

/** Finds the stack to take over. The app takes its project name and its folder, so no data moves. */
async function findStack(
  running: RunningJob,
  hosted: HostedApp,
  request: ReleaseRequest,
): Promise<ReleaseRequest['adopt']> {
  const { job, progress } = running;
  const { host, live } = hosted;
  const { app } = request.target;
  const seen = await observe(host.server);
  const candidates = seen.filter(
    (each) =>
      each.project !== live?.project && (isStartedByHand(each) || isMadeFor(each, { app, root: host.profile.root })),
  );
  const twin = job.options.project
    ? candidates.find(({ project }) => project === job.options.project)
    : await guessStack(running, hosted, request, seen);
  if (!twin) {
    const projects = unique(candidates.map(({ project }) => project));
    const choices = projects.length > 0 ? `Name it with --project: one of ${projects.join(', ')}.` : undefined;
    throw new DavitError(
      live
        ? `davit already manages ${app}.${choices ? ` Does another stack have its data? ${choices}` : ''}`
        : `No stack that was started by hand looks like ${app}. ${choices ?? `Run \`davit deploy ${app}\`.`}`,
    );
  }
  if (live)
    progress.warn(
      `${twin.project} takes the place of the copy that davit started. What that copy has stored stays in ${live.folder}, and in the volumes of the project ${live.project}.`,
    );
  const folder = twin.labels[LABEL.workingDir];
  const usesFolder = seen.some(
    ({ project, mounts }) =>
      project === twin.project &&
      mounts.some(({ Type, Source }) => Type === 'bind' && isWithin(Source, posix.dirname(folder ?? '/'))),
  );
  const exists = folder && (usesFolder || (await host.server.sh('[ ! -d "$1" ] || echo yes', [folder])).length > 0);
  progress.info(`Taking over the Compose project ${twin.project}${exists ? `; its folder stays ${folder}` : ''}`);
  return { project: twin.project, folder: exists ? folder : undefined, check: refuseLostData };
}

/** Deploys an app in the place of a stack that was started by hand. */
export function adopt(running: RunningJob): Promise<void> {
  return deploy(running, (hosted, request) => findStack(running, hosted, request));
}
