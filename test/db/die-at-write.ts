// Preloaded into a process, which then kills itself just before its Nth write to a file or its Nth rename.
// The count starts at once with DIE_AT_WRITE=N, and at SIGUSR2 with DIE_AT_WRITE_AFTER_SIGNAL=N.
import fs from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import { isMainThread } from 'node:worker_threads'

let left = Number(process.env.DIE_AT_WRITE)
process.on('SIGUSR2', () => {
  left = Number(process.env.DIE_AT_WRITE_AFTER_SIGNAL)
  console.log('counting')
})

for (const name of isMainThread ? ['writeSync', 'writeFileSync', 'renameSync', 'linkSync'] : []) {
  const original = fs[name]
  fs[name] = (target, ...rest) => {
    if (target !== 1 && target !== 2 && --left === 0) process.kill(process.pid, 'SIGKILL')
    return original(target, ...rest)
  }
}
syncBuiltinESMExports()
