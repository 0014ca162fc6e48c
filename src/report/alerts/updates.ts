import type { Agent, Duty } from '../../agent/agent.js';
import type { TargetId } from '../../store/targets.js';
import { courierOf } from '../notify/courier.js';

function tell(agent: Agent, { app, profile }: TargetId, fault?: string): void {
  // A read-only token fails in the same way each night, and a rate limit names another time.
  const [fact, gist] = [`update-fault-told:${profile}:${app}`, fault?.replace(/\d+/g, '')];
  if (agent.store.fact(fact) === gist) return;
  agent.store.setFact(fact, gist);
  const title = `Updating ${app} on ${profile} failed`;
  if (fault)
    courierOf(agent).post({ event: 'update.failed', ok: false, title, text: fault, subjects: [{ app, profile }] });
}

/** Tells of what keeps unattended updates from happening. A release that fails has its own alert. */
export const alertOnUpdates: Duty = (agent, _mode, signal) => {
  const onUpdate = (target: TargetId, fault?: string): void => tell(agent, target, fault);
  agent.events.on('update', onUpdate);
  signal.addEventListener('abort', () => agent.events.off('update', onUpdate));
};
