import { type Command, InvalidArgumentError } from 'commander';
import type { Agent } from '../agent/agent.js';

export function wholeNumber(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError('Expected a whole number.');
  return Number(text);
}

/** Runs a command about apps. What it needs is loaded only now. */
export async function withApps(
  command: Command,
  work: (agent: Agent, tools: typeof import('./find.js') & typeof import('./jobs.js')) => Promise<void>,
): Promise<void> {
  const [{ withAgent }, find, jobs] = await Promise.all([
    import('./session.js'),
    import('./find.js'),
    import('./jobs.js'),
  ]);
  await withAgent(command, (agent) => work(agent, { ...find, ...jobs }));
}

export function appCommand(program: Command, usage: string, summary: string, more: string): Command {
  return program
    .command(usage)
    .summary(summary)
    .description(`${summary[0]?.toUpperCase()}${summary.slice(1)}. ${more}`)
    .option('-p, --profile <name>', 'only on this profile');
}

export const example = (...lines: string[]): string => `\nExample:\n${lines.map((line) => `  ${line}`).join('\n')}`;

export function matching(pattern: RegExp, expected: string): (text: string) => string {
  return (text) => {
    if (!pattern.test(text)) throw new InvalidArgumentError(`Expected ${expected}.`);
    return text;
  };
}

export function portNumber(text: string): number {
  if (!/^[1-9]\d*$/.test(text) || Number(text) > 65535) throw new InvalidArgumentError('Expected 1 to 65535.');
  return Number(text);
}
