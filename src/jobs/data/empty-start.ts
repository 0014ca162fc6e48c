import { hasData } from '../../backup/app-data.js';
import { listBackups } from '../../backup/catalog.js';
import { DavitError, messageOf } from '../../errors/failure.js';
import { formatTime } from '../../formats/time.js';
import type { HostedApp } from '../../host/hosted-app.js';
import { observe, unrecordedApps } from '../../host/observe.js';
import type { Target } from '../../store/targets.js';
import type { RunningJob } from '../job.js';

function afresh({ app, profile }: Target): string {
  return `To start it with no data, run \`davit deploy ${app} --fresh --profile ${profile}\`.`;
}

/** Its source names another profile than the one that has its data. */
async function refuseIfLeftBehind({ agent }: RunningJob, target: Target): Promise<void> {
  const { app, profile } = target;
  const former = agent.store.targets
    .all()
    .filter((other) => other.app === app && other.gone && other.live && agent.config.profiles.has(other.profile));
  for (const { profile: name } of former) {
    const { server, records } = agent.host(name);
    // A server that is away may have data too.
    const holdsData = await server
      .connect()
      .then(async () =>
        (await records.all()).some((record) => record.app === app && hasData(record, server.profile.root)),
      )
      .catch(() => true);
    if (holdsData)
      throw new DavitError(
        `Its data is on ${name}. \`davit move ${app} --to ${profile}\` brings it here. ${afresh(target)}`,
      );
  }
}

async function refuseIfBackedUp({ progress }: RunningJob, { host, records }: HostedApp, target: Target): Promise<void> {
  const { app } = target;
  // Only its record is gone. The plan refuses it if it would not get the same data.
  if (unrecordedApps(await observe(host.server), host.profile.root, records).includes(app)) return;
  const backups = await listBackups(host.server).catch((error) => {
    const doubt = `davit cannot tell whether ${app} has backups. ${messageOf(error)}`;
    // A server with apps is not one that is being rebuilt.
    if (records.length === 0) throw new DavitError(`${doubt}\n${afresh(target)}`);
    progress.warn(doubt);
    return [];
  });
  const newest = backups.find((backup) => backup.app === app);
  if (newest && !newest.stateless)
    throw new DavitError(
      `It has a backup of ${formatTime(newest.at)}, and no data here. \`davit restore ${app}\` brings it back, and \`davit restore --all\` every app. ${afresh(target)}`,
    );
}

/** Keeps a deploy from starting an app without its data, or on old or half data, unless someone says so. */
export async function refuseEmptyStart(running: RunningJob, hosted: HostedApp, target: Target): Promise<void> {
  const { live, stored, host } = hosted;
  if (live || running.job.options.fresh || target.previewOf) return;
  const anyway = `To start it on what is here, run \`davit deploy ${target.app} --fresh --profile ${target.profile}\`.`;
  if (stored?.arriving && !stored.arriving.isWhole)
    throw new DavitError(`Its data has only half arrived. Restore or move it again. ${anyway}`);
  if (stored?.moved)
    throw new DavitError(
      `It has moved to ${stored.moved.to}, so the data here is old. \`davit move ${target.app} --to ${target.profile}\` brings it back. ${anyway}`,
    );
  await refuseIfLeftBehind(running, target);
  if (!stored && host.profile.backups.repository) await refuseIfBackedUp(running, hosted, target);
}
