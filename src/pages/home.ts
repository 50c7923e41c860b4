import type { FastifyInstance } from 'fastify'
import type { Config } from '../config/schema.ts'
import type { Site } from '../config/site.ts'
import { linkButton } from './forms.ts'
import { html, say } from './html.ts'
import type { Layout } from './layout.ts'

interface Parts {
  config: Config
  site: Site
  layout: Layout
}

/** The same for everyone, and served without the database. */
export function homeRoute(app: FastifyInstance, { config, site, layout }: Parts): void {
  app.get('/', (_request, reply) =>
    layout.send(reply, {
      title: say('home.title'),
      body: html`<p>${say('home.lead', { brand: config.branding.name })}</p>
${linkButton(site.path('/account'), say('home.account'))}
<p class="aside links"><a href="${site.path('/console')}">${say('home.console')}</a>
<a href="${site.path('/.well-known/openid-configuration')}">${say('home.discovery')}</a></p>`,
    }),
  )
}
