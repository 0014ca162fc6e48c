import type { Agent } from '../../agent/agent.js';
import type { EventName } from '../../config/schema/reporting.js';
import { courierOf } from '../notify/courier.js';
import type { Draft, Subject } from '../notify/message.js';
import { afterLook, CALM, type Condition, isCalm, isPending } from './conditions.js';

export type Topic = 'app' | 'server' | 'certificate' | 'disk' | 'backup' | 'check';

/** One look at one thing. */
export interface Reading {
  /** Identifies it within its topic and server, and names it in a title. */
  name: string;
  subject: Subject;
  /** None where there is no telling; what was known then stands. */
  bad?: boolean;
  text: string;
}

type Wording = [event: EventName, one: string, many: string];

const WORDING: Record<Topic, { bad: Wording; good: Wording }> = {
  app: { bad: ['app.down', '# is down', '# apps are down'], good: ['app.up', '# is back', '# apps are back'] },
  server: { bad: ['server.down', '# is unreachable', ''], good: ['server.up', '# is reachable again', ''] },
  certificate: {
    bad: ['certificate.failing', 'The certificate of # needs attention', '# certificates need attention'],
    good: ['certificate.ok', 'The certificate of # is fine again', '# certificates are fine again'],
  },
  backup: {
    bad: ['backup.overdue', 'The backup of # is overdue', '# backups are overdue'],
    good: ['backup.ok', '# has a backup again', '# apps have a backup again'],
  },
  check: {
    bad: ['check.failing', 'davit cannot check #', 'davit cannot make # checks'],
    good: ['check.ok', 'davit can check # again', 'davit can make # checks again'],
  },
  disk: {
    bad: ['disk.filling', 'The disk at # is filling', '# disks are filling'],
    good: ['disk.ok', 'The disk at # has room again', '# disks have room again'],
  },
};

/** What changes together, such as every host of a wildcard certificate, is one message. */
function announcement(topic: Topic, profile: string, bad: boolean, readings: Reading[]): Draft {
  const [event, one, many] = WORDING[topic][bad ? 'bad' : 'good'];
  const [only] = readings.length === 1 ? readings : [];
  const what = only ? one.replace('#', () => only.name) : many.replace('#', String(readings.length));
  return {
    event,
    ok: !bad,
    title: topic === 'server' ? what : `${what} ${topic === 'check' ? 'for' : 'on'} ${profile}`,
    text: only?.text ?? readings.map(({ name, text }) => `${name}: ${text}`).join('\n'),
    subjects: readings.map(({ subject }) => subject),
  };
}

/**
 * Takes a look at everything of one topic on one server, and sends a message for what has changed. Whatever has no
 * reading any more is forgotten. The result says whether a change still awaits confirmation.
 */
export function takeReadings(agent: Agent, topic: Topic, profile: string, readings: Reading[]): boolean {
  const { store, config } = agent;
  const fact = `conditions:${topic}:${profile}`;
  const stored = store.fact<[string, Condition][]>(fact) ?? [];
  const before = new Map(stored);
  const after = new Map<string, Condition>();
  const changed: Reading[] = [];
  let pending = false;
  for (const reading of readings) {
    const was = before.get(reading.name) ?? CALM;
    const is = reading.bad === undefined ? was : afterLook(was, reading.bad, config.monitor.confirm);
    if (!isCalm(is)) after.set(reading.name, is);
    if (is.raised !== was.raised) changed.push(reading);
    pending ||= reading.bad !== undefined && isPending(is);
  }
  if (JSON.stringify([...after]) === JSON.stringify(stored)) return pending;
  const save = store.db.transaction(() => {
    store.setFact(fact, after.size > 0 ? [...after] : undefined);
    for (const bad of [true, false]) {
      const alike = changed.filter((reading) => reading.bad === bad);
      if (alike.length === 0) continue;
      const message = announcement(topic, profile, bad, alike);
      agent.log[bad ? 'warn' : 'info'](message.title);
      courierOf(agent).post(message);
    }
  });
  save.immediate();
  return pending;
}
