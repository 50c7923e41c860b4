import t from 'tap'
import { NEW_PASSWORD, startWithMail } from '../accounts/journeys.ts'
import { gitHubPerson, startGitHub } from '../login/providers.ts'
import { change } from '../sessions/journeys.ts'
import { Agent } from '../support/agent.ts'
import { MAIN, spawnProgram } from '../support/process.ts'
import { needs } from '../support/programs.ts'
import { blockWith } from './manual.ts'

t.test('the guide takes back an account whose address an intruder changed', needs('openssl'), async (t) => {
  const { connection } = await startGitHub(t)
  const { server, smtp } = await startWithMail(t, (settings) => {
    settings.connections = [connection]
  })
  const ann = await server.createUser({ email: 'ann@example.com', totp: true })
  const [intruder, subject] = [new Agent(server), String(gitHubPerson().id)]
  const { refresh_token } = await intruder.logIn(ann)
  await server.admin('POST', `users/${ann.id}/identities`, { connection: 'github', subject })
  await change(intruder, ann, 'email', () => ({ email: 'intruder@example.com' }))
  await intruder.submit(await intruder.open((await smtp.next('intruder@example.com')).link))
  const [, moved] = /It is now (\S+)\./.exec((await smtp.next(ann.email, /address was changed/)).text)

  const commands = blockWith('docs/guides/operations.md', 'users reset-factors')
    .code.replace(ann.email, moved)
    .replaceAll(' ID', ` ${ann.id}`)
    .replace('CONNECTION SUBJECT', `github ${subject}`)
  const script = `npx() { shift; "${process.execPath}" "${MAIN}" "$@"; }\n${commands}`
  const ran = await spawnProgram('bash', ['-ec', script], { cwd: server.folder, env: server.env }).ended
  t.has(ran, { status: 0, stderr: '' })

  t.equal((await server.refresh(refresh_token)).body.error, 'invalid_grant')
  t.same((await server.admin('GET', `users/${ann.id}/identities`)).body.items, [])
  const { page } = await intruder.authorize()
  t.equal((await intruder.submit(page, { email: ann.email, password: ann.password })).status, 400)

  await smtp.next(ann.email, /removed your second factors/)
  const owner = new Agent(server)
  await owner.submit(await owner.open((await smtp.next(ann.email, /^Reset/)).link), {
    password: NEW_PASSWORD,
  })
  t.equal((await owner.logIn({ email: ann.email, password: NEW_PASSWORD })).claims.sub, ann.id)
})
