#!/usr/bin/env node
// Imports nothing that an old Node could choke on: argon2 crashes the process on Node 20.
import { followLauncher, isNodeTooOld, runUnderNewerNode } from './node-version.ts'

if (isNodeTooOld()) process.exitCode = await runUnderNewerNode()
else {
  followLauncher()
  const { runProgram } = await import('./program.ts')
  process.exitCode = await runProgram()
}
