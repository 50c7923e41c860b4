import { z } from 'zod'
import { label } from '../../../config/values.ts'
import type { Tenant } from '../../../tenants/tenant-store.ts'
import { button } from '../../forms.ts'
import { type Content, html } from '../../html.ts'
import { moment } from '../../names.ts'
import { checked } from '../fields.ts'
import type { ConsoleParts } from '../parts.ts'
import type { Screen } from '../screen.ts'
import { badge, fieldRow, filterForm, input, nextPage, PAGE_SIZE, table } from '../widgets.ts'

const newTenant = z.object({
  name: label(128),
  id: label(128)
    // No URL of the admin API could name these two.
    .refine((id) => !/^\.\.?$/.test(id), 'must not be only dots')
    .optional(),
})

export function tenantStatus({ blocked }: Tenant): Content {
  return blocked ? badge('blocked', 'bad') : badge('active', 'good')
}

export function tenantsScreen({ tenants, tenantAdmin }: ConsoleParts): Screen {
  return {
    route: '/tenants',
    actions: {
      async create({ form, cause, link }): Promise<Content> {
        const { id, name } = await tenantAdmin.create(checked(newTenant, form), cause.by)
        return html`<a href="${link('/tenants/view', { id })}">${name}</a> is created.`
      },
    },
    async view({ query: { search, after }, link, action }) {
      const found = await tenants.list({ search: search?.trim(), after }, PAGE_SIZE + 1)
      const rows = found
        .slice(0, PAGE_SIZE)
        .map((tenant) => [
          html`<a href="${link('/tenants/view', { id: tenant.id })}">${tenant.name}</a>`,
          html`<code>${tenant.id}</code>`,
          moment(tenant.created_at),
          tenantStatus(tenant),
        ])
      const fields = fieldRow(input('name', 'Name'), input('id', 'ID (optional)'), button('Create'))
      return {
        title: 'Tenants',
        body: [
          filterForm(
            link('/tenants'),
            input('search', 'Name or ID prefix', search, 'search'),
            button('Search', 'secondary'),
          ),
          table(
            ['Name', 'ID', 'Created', 'Status'],
            rows,
            search ? 'No tenant matches.' : 'There are no tenants.',
          ),
          nextPage(found, ({ id }) => link('/tenants', { search, after: id })),
          action('create', html`<h2>Create a tenant</h2>${fields}`),
        ],
      }
    },
  }
}
