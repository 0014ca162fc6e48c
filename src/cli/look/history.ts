import type { Agent } from '../../agent/agent.js';
import { causeIn, DavitError, messageOf } from '../../errors/failure.js';
import type { AppRecord } from '../../host/record.js';
import type { Release } from '../../store/releases.js';
import type { TargetId } from '../../store/targets.js';
import { plain, print, printJson, printLine, printTable } from '../output.js';

type Entry = Omit<Release, 'job'> & { job?: number; live: boolean; kept: boolean };

async function entriesOf(agent: Agent, id: TargetId): Promise<Entry[]> {
  const { server, records } = agent.host(id.profile);
  // History is worth reading most when the server is away.
  const record: AppRecord | undefined = await server
    .connect()
    .then(() => records.all())
    .then(
      (all) => all.find(({ app }) => app === id.app),
      (error) => {
        console.error(plain(`Which releases are live and kept on ${id.profile} is not known. ${messageOf(error)}`));
        return undefined;
      },
    );
  const stored = agent.store.releases.of(id);
  const onServerOnly = (record?.kept ?? []).filter(({ number }) => !stored.some((each) => each.number === number));
  const relearned = onServerOnly.map(
    ({ number, commit, message, at }): Omit<Release, 'job'> => ({
      app: id.app,
      profile: id.profile,
      number,
      commit,
      message,
      kind: 'deploy',
      trigger: 'start',
      state: 'succeeded',
      error: '',
      phases: {},
      started_at: at,
      finished_at: at,
    }),
  );
  return [...stored, ...relearned]
    .sort((a, b) => b.number - a.number)
    .map((release) => ({
      ...release,
      live: release.number === record?.release,
      kept: !!record?.kept.some(({ number }) => number === release.number),
    }));
}

function row({
  number,
  profile,
  kind,
  state,
  commit,
  started_at,
  finished_at,
  message,
  error,
  live,
  kept,
}: Entry): string[] {
  const when = new Date(started_at).toLocaleString('sv').slice(0, 16);
  const took = finished_at ? `${((finished_at - started_at) / 1000).toFixed(1)} s` : '';
  const outcome = live ? 'live' : kept ? 'kept' : state;
  return [
    String(number),
    profile,
    kind,
    outcome,
    commit.slice(0, 7),
    when,
    took,
    error ? `${message}: ${causeIn(error)}` : message,
  ];
}

export async function showHistory(
  agent: Agent,
  targets: TargetId[],
  number: number | undefined,
  json?: boolean,
): Promise<void> {
  const all = (await Promise.all(targets.map((target) => entriesOf(agent, target)))).flat();
  const entries = all.filter((entry) => entry.number === (number ?? entry.number));
  if (number && entries.length === 0)
    throw new DavitError(`There is no release ${number}. \`davit history ${targets[0]?.app}\` lists them.`);
  if (json) return printJson({ releases: entries.map(({ job: _job, ...entry }) => entry) });
  if (entries.length === 0) return print('No releases yet.');
  printTable(
    ['RELEASE', 'PROFILE', 'KIND', 'STATE', 'COMMIT', 'STARTED', 'TOOK', 'MESSAGE'],
    entries.map(row),
    (cell) => (cell === 'failed' ? 'red' : cell === 'live' ? 'green' : undefined),
  );
  for (const { job, phases } of number ? entries : []) {
    print(
      `\n${Object.entries(phases)
        .map(([name, ms]) => `${name} ${ms} ms`)
        .join(', ')}\n`,
      'dim',
    );
    for (const line of job ? agent.store.jobs.lines(job) : [])
      printLine({ ...line, level: line.level === 'error' ? 'warn' : line.level });
  }
}
