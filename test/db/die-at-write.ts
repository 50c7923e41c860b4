// Preloaded into a process, which then kills itself just before the DIE_AT-th of its writes and renames.
// The count begins at the first path that matches COUNT_FROM, or else at SIGUSR2.
import fs from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import { isMainThread } from 'node:worker_threads'

const { DIE_AT, COUNT_FROM } = process.env
let left = Number(DIE_AT)
let counting = false
process.on('SIGUSR2', () => {
  counting = true
})

for (const name of isMainThread ? ['writeSync', 'writeFileSync', 'renameSync', 'linkSync'] : []) {
  const original = fs[name]
  fs[name] = (target, ...rest) => {
    counting ||= COUNT_FROM !== undefined && RegExp(COUNT_FROM).test(target)
    if (counting && target !== 1 && target !== 2 && --left === 0) process.kill(process.pid, 'SIGKILL')
    return original(target, ...rest)
  }
}
syncBuiltinESMExports()
