import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { until } from './wait.ts'

export const MAIN = fileURLToPath(new URL('../../src/cli/main.ts', import.meta.url))

/** A new folder that holds `files`, removed when `t` ends. */
export function scratchFolder(t, files = {}) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'fieldgate-test-')))
  t.teardown(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }))
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content)
  return folder
}

/**
 * Starts a program, which sees only `env` and the little that Node needs. `stdout` and `stderr` grow as it
 * prints. `ended` and `kill` resolve with `{ status, signal, stdout, stderr }`. `input: null` leaves its input open.
 */
export function spawnProgram(program, args, { cwd = tmpdir(), env = {}, input = '', detached = false } = {}) {
  const { PATH, HOME, NODE_COMPILE_CACHE } = process.env
  const child = spawn(program, args, { cwd, detached, env: { PATH, HOME, NODE_COMPILE_CACHE, ...env } })
  child.stdin.on('error', () => {})
  if (input !== null) child.stdin.end(input)
  const running = {
    child,
    stdout: '',
    stderr: '',
    done: false,
    ended: once(child, 'close').then(([status, signal]) => {
      running.done = true
      return { status, signal, stdout: running.stdout, stderr: running.stderr }
    }),
    kill(signal = 'SIGTERM') {
      child.kill(signal)
      return running.ended
    },
    /** Waits for `pattern` on standard output, and fails with the program's errors if it ends first. */
    printed: (pattern) =>
      until(
        () => {
          const match = pattern.exec(running.stdout)
          if (!match && running.done) throw new Error(`it ended before ${pattern}: ${running.stderr}`)
          return match
        },
        String(pattern),
        180_000,
      ),
  }
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      running[stream] += text
    })
  }
  return running
}

/** Starts `fieldgate ...args`, and kills it when `t` ends. */
export function spawnFieldgate(t, args, options = {}) {
  const running = spawnProgram(process.execPath, [MAIN, ...args], options)
  t.teardown(() => running.kill('SIGKILL'))
  return running
}

/** Runs `fieldgate ...args` to its end. With a server from `startFieldgate`, pass `{ cwd: server.folder, env: server.env }`. */
export function runFieldgate(args, options = {}) {
  return spawnProgram(process.execPath, [MAIN, ...args], options).ended
}

/** Starts `fieldgate serve ...args`, and waits until it answers. */
export async function serveFieldgate(t, options, args = []) {
  const running = spawnFieldgate(t, ['serve', ...args], options)
  await running.printed(/Fieldgate is running at .*\n/)
  return running
}
