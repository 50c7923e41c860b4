import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { delimiter, dirname, join } from 'node:path'
import { MAIN, spawnProgram } from '../support/process.ts'
import { ROOT } from './manual.ts'

/** Stands in for `npm install`, which scripts/check-install runs for real. */
export function linkPackages(folder, names) {
  const bin = join(folder, 'node_modules/.bin')
  mkdirSync(bin, { recursive: true })
  writeFileSync(join(bin, 'fieldgate'), `#!/bin/sh\nexec node '${MAIN}' "$@"\n`, { mode: 0o755 })
  symlinkSync(join(ROOT, 'node_modules/.bin/esbuild'), join(bin, 'esbuild'))
  for (const name of names) symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name))
}

/** Runs what a reader types into a terminal of its own, which `t` closes at its end. */
export function terminal(t, command, { env = {}, ...options }) {
  const PATH = `${dirname(process.execPath)}${delimiter}${process.env.PATH}`
  const running = spawnProgram('bash', ['-ec', command], {
    ...options,
    detached: true,
    env: { PATH, npm_config_offline: 'true', npm_config_update_notifier: 'false', ...env },
  })
  // As Ctrl-C does, it signals the whole group: npm's shell passes no signal on.
  function interrupt() {
    if (!running.done) process.kill(-running.child.pid, 'SIGINT')
    return running.ended
  }
  t.teardown(interrupt)
  return Object.assign(running, { interrupt })
}
