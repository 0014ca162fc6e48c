import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { Agent, type Duty } from '../../src/agent/agent.js';
import { loadConfig } from '../../src/config/load.js';
import { folderWith } from './folders.js';
import { writeFiles } from './repo.js';

/** A config whose one server, `home`, has no engine: its socket is a file that does not exist. */
export function offlineConfig(config: object) {
  const folder = folderWith({});
  const profile = { docker: `unix://${join(folder, 'no-engine')}`, root: join(folder, 'root'), domain: 'home.test' };
  writeFiles(folder, { 'davit.yaml': config, 'profiles/home.yaml': profile });
  return join(folder, 'davit.yaml');
}

/** An agent in this process with these duties running. Starting another on the same file is a restart. */
export function offlineAgent(file: string, duties: Duty[] = [], mode: 'serve' | 'once' = 'serve') {
  const logged: string[] = [];
  const note = (line: unknown) => void logged.push(String(line));
  const agent = new Agent(loadConfig(file), { debug: note, info: note, warn: note, error: note });
  const running = new AbortController();
  for (const duty of duties) duty(agent, mode, running.signal);
  const stop = async () => {
    running.abort();
    await agent.finishBackground();
    agent.close();
  };
  onTestFinished(stop);
  return { agent, logged, stop };
}
