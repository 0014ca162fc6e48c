// Loaded before bin/davit.js. It takes command lines as JSON on standard input, and prints how davit reads each.
import { json } from 'node:stream/consumers';
import { Command } from 'commander';

const { action, parseAsync } = Command.prototype;
let reached;

Command.prototype.action = function () {
  return action.call(this, () => {
    reached = { arguments: this.processedArgs, options: this.optsWithGlobals() };
  });
};

Command.prototype.parseAsync = async function () {
  const results = [];
  for (const line of await json(process.stdin)) {
    reached = { error: 'It led to no command.' };
    await parseAsync.call(this, line, { from: 'user' }).catch(({ exitCode, message }) => {
      reached = { exitCode, error: message };
    });
    results.push(structuredClone(reached));
  }
  console.log(`\n${JSON.stringify(results)}`);
};
