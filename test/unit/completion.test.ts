import { chmodSync, existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Command } from 'commander';
import { expect, test } from 'vitest';
import { addChangingCommands } from '../../src/cli/change/commands.js';
import { addCompletionCommands } from '../../src/cli/completion/commands.js';
import { complete } from '../../src/cli/completion/complete.js';
import { SCRIPTS } from '../../src/cli/completion/scripts.js';
import { addInsideCommands } from '../../src/cli/inside/commands.js';
import { addReportingCommands } from '../../src/cli/reports/commands.js';
import { folderWith } from '../support/folders.js';
import { offlineAgent, offlineConfig } from '../support/offline-agent.js';
import { must } from '../support/processes.js';

const SOURCES = { sources: [{ repo: '/git/blog.git' }, { repo: '/git/other.git', name: 'wiki' }] };

async function offered(line: string, config = 'no-such-file.yaml') {
  const program = new Command('davit').option('-c, --config <file>', 'the config', config);
  for (const add of [addChangingCommands, addInsideCommands, addReportingCommands, addCompletionCommands]) add(program);
  return (await complete(program, line.split(' '))).map(({ word }) => word);
}

test.each<[string, string[]]>([
  ['st', ['stop', 'start']],
  ['help st', ['stop', 'start']],
  ['_', []],
  ['notify t', ['test']],
  ['completion ', ['bash', 'zsh', 'fish']],
  ['deploy --p', ['--profile', '--pull']],
  ['deploy --co', ['--config']],
  ['deploy ', ['blog', 'wiki']],
  ['deploy --pull -p home w', ['wiki']],
  ['deploy blog ', []],
  ['deploy blog --profile ', ['home']],
  ['deploy blog --profile = h', ['home']],
  ['deploy --config ', []],
  ['exec -- ', []],
])('"%s" is completed with %j', async (line, expected) => {
  expect(await offered(line, offlineConfig(SOURCES))).toEqual(expected);
});

test('apps come from the config that the line names, and from its database, which is never created', async () => {
  const file = offlineConfig(SOURCES);
  expect([await offered('stop '), await offered(`--config=${file} stop `)]).toEqual([[], ['blog', 'wiki']]);
  expect(existsSync(join(dirname(file), 'data'))).toBe(false);
  const target = { profile: 'home', repo: '/git/all.git', source: 0, branch: 'main', folder: '.', head: '', after: [] };
  offlineAgent(file).agent.store.targets.put({ ...target, app: 'found' });
  expect(await offered(`stop -c ${file} `)).toEqual(['blog', 'found', 'wiki']);
});

test('bash passes on the words up to the cursor as they are, and runs nothing that it is told', async () => {
  const folder = folderWith({ davit: '#!/bin/sh\nprintf \'%s\\tabout\\n\' "$@"\n' });
  chmodSync(join(folder, 'davit'), 0o755);
  const press = `COMP_WORDS=(davit stop '$(false)' bl later); COMP_CWORD=3; _davit davit bl; printf '%s|' "\${COMPREPLY[@]}"`;
  const env = { PATH: `${folder}:${process.env.PATH}` };
  expect(await must(['bash', '-c', SCRIPTS.bash + press], { env })).toBe('__complete|--|stop|$(false)|bl|');
});
