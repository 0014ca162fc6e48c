import type { Agent } from '../agent/agent.js';
import { perAgent } from '../agent/per-agent.js';
import { atEachTurn, nextRunOf } from '../agent/schedule.js';
import type { ScheduleSettings } from '../config/schema/reporting.js';
import { pollUntil } from '../server/waiting.js';
import type { Report } from './model.js';
import { courierOf } from './notify/courier.js';
import { reportMessage } from './outline.js';
import type { Baseline } from './report.js';

const SCHEDULES = 'report-schedules';
const LATEST = 'report-latest';
const LONGEST_WAIT_MS = 5 * 60_000;
const TIMER_SLACK_MS = 500;

/** By schedule, so that a weekly report covers a week even beside a daily one. */
type Progress = Record<string, { due: number; baseline?: Baseline }>;

/** Schedules whose report is being made. A reload of the config must not start it a second time. */
const underWay = perAgent(() => new Set<string>());

function progressOf(agent: Agent): Progress {
  return agent.store.fact<Progress>(SCHEDULES) ?? {};
}

function keyOf({ schedule, timezone = '' }: ScheduleSettings): string {
  return `${schedule} ${timezone}`;
}

export function latestReport(agent: Agent): Report | undefined {
  return agent.store.fact<Report>(LATEST);
}

/** A report on demand. It counts from the last scheduled one, and does not change what the next one covers. */
export async function reportNow(agent: Agent): Promise<Report> {
  const baselines = Object.values(progressOf(agent)).flatMap(({ baseline }) => baseline ?? []);
  const { makeReport } = await import('./report.js');
  const { report } = await makeReport(agent, baselines.sort((a, b) => b.at - a.at)[0]);
  agent.store.setFact(LATEST, report);
  return report;
}

/** At start every app is checked against git and counts as deploying, which would hide one that is down. */
async function waitForQueue(agent: Agent, signal: AbortSignal): Promise<void> {
  const busy = (): boolean => agent.store.jobs.changing().some(({ attempts }) => attempts === 0);
  await pollUntil(async () => signal.aborted || !busy(), LONGEST_WAIT_MS);
}

async function sendScheduled(
  agent: Agent,
  settings: ScheduleSettings,
  nextRun: () => number,
  signal: AbortSignal,
): Promise<void> {
  const key = keyOf(settings);
  await waitForQueue(agent, signal);
  const sentMeanwhile = (progressOf(agent)[key]?.due ?? 0) > Date.now() + TIMER_SLACK_MS;
  // One that is not sent now stays due, for the next start.
  if (signal.aborted || sentMeanwhile || underWay(agent).has(key)) return;
  underWay(agent).add(key);
  try {
    const { makeReport } = await import('./report.js');
    const { report, baseline } = await makeReport(agent, progressOf(agent)[key]?.baseline);
    const message = reportMessage(report);
    // One transaction, so that a crash can neither lose this report nor have it sent again.
    agent.store.durably(() => {
      agent.store.setFact(LATEST, report);
      agent.store.setFact(SCHEDULES, { ...progressOf(agent), [key]: { due: nextRun(), baseline } });
      if (!settings.skip_if_fine || report.attention.some(({ severity }) => severity !== 'note'))
        courierOf(agent).post(message);
    });
    agent.log.info(message.title);
  } finally {
    underWay(agent).delete(key);
  }
}

export function scheduleReports(agent: Agent, signal: AbortSignal): void {
  const earlier = progressOf(agent);
  const progress: Progress = {};
  const missed: (() => void)[] = [];
  for (const settings of agent.config.reports) {
    const send = (): void => agent.background('The report', sendScheduled(agent, settings, nextRun, signal));
    const nextRun = (): number => nextRunOf(settings);
    const key = keyOf(settings);
    progress[key] = { ...earlier[key], due: Math.min(earlier[key]?.due ?? Number.POSITIVE_INFINITY, nextRun()) };
    if (progress[key].due <= Date.now()) missed.push(send);
    atEachTurn(settings, signal, send);
  }
  agent.store.setFact(SCHEDULES, progress);
  for (const send of missed) send();
}
