import type { Agent } from '../agent/agent.js';
import { messageOf } from '../errors/failure.js';
import { toMs } from '../formats/duration.js';
import { request } from './notify/request.js';
import { repeat } from './repeat.js';

export function beatHeart(agent: Agent, signal: AbortSignal): void {
  const { heartbeat } = agent.config;
  if (!heartbeat) return;
  let failing = false;
  repeat(agent, 'The heartbeat', toMs(heartbeat.interval), signal, async () => {
    try {
      await request({ url: heartbeat.url, method: 'GET' });
      failing = false;
    } catch (error) {
      if (!failing) agent.log.warn(`The heartbeat fails. ${messageOf(error)}`);
      failing = true;
    }
  });
}
