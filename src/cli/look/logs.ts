import type { Agent } from '../../agent/agent.js';
import type { LogOptions } from '../../server/containers.js';
import { appLogs } from '../../status/logs.js';
import type { TargetId } from '../../store/targets.js';
import { print } from '../output.js';

export async function showLogs(
  agent: Agent,
  targets: TargetId[],
  options: LogOptions & { service?: string },
): Promise<void> {
  const place = (profile: string): string => (targets.length > 1 ? `${profile} ` : '');
  await Promise.all(
    targets.map((target) =>
      appLogs(agent, target, options, (service, line) => print(`${place(target.profile)}${service} | ${line}`)),
    ),
  );
}
