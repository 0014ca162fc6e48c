import { DavitError } from '../errors/failure.js';
import type { Seen } from '../host/observe.js';
import { findTwin, isMadeFor, isNamesake, likenessOf } from '../host/twins.js';
import { LABEL } from '../server/containers.js';
import type { Plan } from './plan.js';

const NO_DATA = 'and a second copy would have none of its data.';

/** A stack that was taken down has no containers to be found by, and still has its volumes. */
async function refuseTwinVolumes({ revision, next }: Plan): Promise<void> {
  const { host, model, records } = revision;
  const own = Object.entries(model.volumes ?? {}).filter(([, { external }]) => !external);
  if (own.length === 0 || records.some(({ app }) => app === next.app)) return;
  const likeness = likenessOf(next, host.profile.root);
  const volumes = (await host.server.docker.listVolumes()).Volumes ?? [];
  if (own.some(([, { name }]) => volumes.some(({ Name }) => Name === name))) return;
  const left = volumes.find(({ Labels }) => {
    const [project, key] = [Labels?.[LABEL.project], Labels?.[LABEL.volume]];
    const isFree = !!project && !records.some((record) => record.project === project);
    // The plain name may be that of the same app on another profile.
    return (
      isFree &&
      ![next.project, next.app].includes(project) &&
      isNamesake(project, likeness) &&
      own.some(([each]) => each === key)
    );
  });
  if (!left) return;
  const project = left.Labels[LABEL.project];
  throw new DavitError(
    `The volume ${left.Name} is left from the Compose project ${project}, and ${next.app} would start with an empty one. ` +
      `Start that stack again and run \`davit adopt ${next.app}\`, or set name: ${project} in the Compose file. To start afresh, delete the volume.`,
  );
}

/** For an app with no live record: refuses to start it empty beside a stack that has its data. */
export async function refuseTwin(plan: Plan, everything: Seen[]): Promise<void> {
  const { revision, next } = plan;
  const { app, project, folder } = next;
  const likeness = likenessOf(next, revision.host.profile.root);
  const place = (twin: Seen): string => `the Compose project ${twin.project} in ${twin.labels[LABEL.workingDir]}`;
  const byHand = findTwin(likeness, everything);
  if (byHand)
    throw new DavitError(
      `${app} was started by hand, as ${place(byHand)}, ${NO_DATA} Run \`davit adopt ${app}\` to take it over, or take that stack down.`,
    );
  // Swarm's tasks have no folder.
  const isElsewhere = (each: Seen): boolean =>
    each.project !== project || (each.labels[LABEL.workingDir] ?? folder) !== folder;
  const unrecorded = everything.find((each) => isMadeFor(each, likeness) && isElsewhere(each));
  if (unrecorded)
    throw new DavitError(
      `${app} runs as ${place(unrecorded)}, but its record is gone, ${NO_DATA} Run \`davit adopt ${app}\` to take it back.`,
    );
  await refuseTwinVolumes(plan);
}
