import type { Command } from 'commander';
import { messageOf } from '../../errors/failure.js';
import { agentChecks } from '../../setup/agent-checks.js';
import { type Check, check, failed } from '../../setup/check.js';
import { serverChecks } from '../../setup/server-checks.js';
import { paint, plain, print, printJson, type Style } from '../output.js';
import { exitWhenPrinted, withAgent } from '../session.js';

const STYLES: Record<Check['state'], Style> = { ok: 'green', warning: 'yellow', failed: 'red', unknown: 'yellow' };

async function runChecks(command: Command, only?: string): Promise<Check[]> {
  const checks: Check[] = [];
  try {
    await withAgent(command, async (agent) => {
      const hosts = (only ? [only] : agent.profiles()).map((name) => agent.host(name));
      checks.push(
        ...(await Promise.all([agentChecks(agent), ...hosts.map((host) => serverChecks(agent, host))])).flat(),
      );
    });
  } catch (error) {
    checks.push(await check('agent', 'config', () => failed(messageOf(error), 'Mend that; the other checks need it.')));
  }
  return checks;
}

function printChecks(checks: Check[]): void {
  const width = Math.max(...checks.map(({ name }) => name.length));
  const indent = ' '.repeat(width + 13);
  for (const [index, { where, name, state, detail, fix }] of checks.entries()) {
    if (where !== checks[index - 1]?.where) print(where, 'bold');
    const text = [detail, ...(fix ? [`Fix: ${fix}`] : [])].join('\n').replaceAll('\n', `\n${indent}`);
    console.log(`  ${paint(STYLES[state], state.padEnd(7))}  ${name.padEnd(width)}  ${plain(text)}`);
  }
  const count = (state: Check['state']): number => checks.filter((each) => each.state === state).length;
  const unknown = count('unknown') > 0 ? `, ${count('unknown')} not known` : '';
  print(`\n${count('ok')} ok, ${count('warning')} with a warning, ${count('failed')} failed${unknown}.`);
}

export async function doctor(command: Command, options: { json?: boolean; profile?: string }): Promise<void> {
  const checks = await runChecks(command, options.profile);
  const ok = checks.every(({ state }) => state !== 'failed');
  if (!ok) process.exitCode = 1;
  if (options.json) printJson({ ok, checks });
  else printChecks(checks);
  exitWhenPrinted();
}
