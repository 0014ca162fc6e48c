import type { Agent } from '../../agent/agent.js';
import { choreNamed, listChores } from '../../chores/list.js';
import type { ChoreRunSummary, ChoreSummary } from '../../chores/model.js';
import { outputOfRun } from '../../chores/runs.js';
import { DavitError } from '../../errors/failure.js';
import { liveRecord } from '../../host/hosted-app.js';
import { type Choice, findDeployed } from '../find.js';
import { print, printJson, printTable, type Style } from '../output.js';

interface Question extends Choice {
  app?: string;
  name?: string;
  run?: number;
  json?: boolean;
}

const localTime = (time?: string | null): string => (time ? new Date(time).toLocaleString('sv').slice(0, 16) : '');
const styleOf = (cell: string): Style | undefined => (cell === 'failed' ? 'red' : undefined);

async function choresOn(agent: Agent, profile: string, { app, name }: Question): Promise<ChoreSummary[]> {
  const host = agent.host(profile);
  await host.server.connect();
  const records = app ? [await liveRecord(host, app)] : await host.records.all();
  if (name) for (const record of records) choreNamed(record, name);
  return records
    .flatMap((record) => listChores(agent.store, profile, record))
    .filter((each) => !name || each.name === name);
}

function printChores(chores: ChoreSummary[]): void {
  const row = ({ app, profile, name, schedule, next_at, runs: [last] }: ChoreSummary): string[] => [
    ...[app, profile, name, schedule ?? 'when asked', localTime(next_at)],
    ...[localTime(last?.started_at), last?.state ?? ''],
  ];
  if (chores.length === 0) print('No jobs. Add them to x-davit.jobs in an app’s Compose file.');
  else printTable(['APP', 'PROFILE', 'JOB', 'SCHEDULE', 'NEXT', 'LAST', 'STATE'], chores.map(row), styleOf);
}

function runRow(profile: string, { id, trigger, state, started_at, finished_at, error }: ChoreRunSummary): string[] {
  const took = finished_at ? `${((Date.parse(finished_at) - Date.parse(started_at)) / 1000).toFixed(1)} s` : '';
  return [String(id), profile, trigger, state, localTime(started_at), took, error.split('\n')[0] ?? ''];
}

export async function showChores(agent: Agent, question: Question): Promise<void> {
  const { app, name, run, json, profile } = question;
  const everywhere = profile ? [profile] : agent.profiles();
  const profiles = app ? (await findDeployed(agent, app, question)).map((target) => target.profile) : everywhere;
  const chores = (await Promise.all(profiles.map((each) => choresOn(agent, each, question)))).flat();
  if (!name) return json ? printJson({ jobs: chores }) : printChores(chores);
  const ids = chores.flatMap(({ runs }) => runs.map(({ id }) => id));
  if (run !== undefined && !ids.includes(run))
    throw new DavitError(`${name} has no run ${run}. \`davit jobs ${app} ${name}\` lists those that are kept.`);
  const shown = run ?? Math.max(0, ...ids);
  const output = outputOfRun(agent.store, shown) ?? [];
  if (json) return printJson({ jobs: chores, output });
  if (ids.length === 0) return print(`${name} has not run yet. \`davit run ${app} ${name}\` runs it now.`);
  const rows = chores.flatMap((chore) => chore.runs.map((each) => runRow(chore.profile, each)));
  printTable(['RUN', 'PROFILE', 'TRIGGER', 'STATE', 'STARTED', 'TOOK', 'ERROR'], rows, styleOf);
  print(`\nRun ${shown} printed${output.length > 0 ? ':' : ' nothing.'}`, 'dim');
  for (const line of output) print(line);
}
