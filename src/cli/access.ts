import type { Command } from 'commander'

export function addAccessCommand(_program: Command): void {}
