import { createInterface } from 'node:readline/promises';
import type { Command } from 'commander';
import { Agent } from '../agent/agent.js';
import { loadConfig } from '../config/load.js';
import { DavitError } from '../errors/failure.js';
import type { Log } from '../store/progress.js';
import { display, plain } from './output.js';
import { clearStatus } from './status-line.js';

// A job's lines are read back from the database, so only what belongs to no job is printed from here.
const complain = (first: unknown): void => {
  if (typeof first !== 'string') return;
  clearStatus();
  console.error(plain(first));
};
const terminalLog: Log = { debug(): void {}, info(): void {}, warn: complain, error: complain };

export function configPath(command: Command): string {
  return command.optsWithGlobals().config;
}

/** Runs one command with the config, the database and the servers, whether or not the agent is running. */
export async function withAgent(command: Command, work: (agent: Agent) => Promise<void>): Promise<void> {
  display.verbose = !!command.optsWithGlobals().verbose;
  const agent = new Agent(loadConfig(configPath(command)), terminalLog);
  try {
    await work(agent);
  } finally {
    agent.close();
  }
}

/** For a command that only looks. A question that was given up on may still be open, and would keep it from ending. */
export function exitWhenPrinted(): void {
  setTimeout(() => process.stdout.write('', () => process.exit()), 500).unref();
}

export async function confirm(question: string, expected: string): Promise<void> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<string>((resolve) => terminal.once('close', () => resolve('')));
  const answer = await Promise.race([terminal.question(`${question} Type "${expected}" to go on: `), closed]);
  terminal.close();
  if (answer.trim() !== expected)
    throw new DavitError('Not confirmed, so nothing was changed. In a script, pass --yes.');
}
