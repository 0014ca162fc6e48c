import type { Command } from 'commander';

export function addAgentCommands(_program: Command): void {}
export function addAppCommands(_program: Command): void {}
