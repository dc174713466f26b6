import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import type { Grant } from '../../shared/access/rights.js';
import { ROLES, type Role } from '../../shared/access/roles.js';
import { FormDialog } from '../parts/dialog.js';
import { Field, TextInput } from '../parts/forms.js';
import { toggled } from '../parts/toggled.js';
import { type Client, nothingIfForbidden, useClient } from '../server/client.js';
import { sameJson } from '../server/json.js';
import { ALL, pathsOf, type Scope, ScopeFields } from './grants.js';

export interface Member {
  id: string;
  name: string;
  email?: string;
  creationDate: number;
}

/** A group of users. It is called a team here, to tell it from a group of devices. */
export interface Team {
  id: string;
  displayName?: string;
  memberIds: string[];
  /** For the company's own two. */
  builtIn?: 'admin' | 'users';
  share?: Grant & { id: string; expiresInMs?: number };
}

export interface Directory {
  members: Member[];
  teams: Team[];
  /** Whether the caller may see shares, and so may change teams. */
  manages: boolean;
}

type Share = NonNullable<Team['share']> & { issuedTo: string };

export const teamName = ({ displayName, id }: Team): string => displayName || id;

export async function readDirectory(client: Client): Promise<Directory> {
  const [members, teams, shares, company] = await Promise.all([
    client.read<Member[]>('identity', { ...ALL, sort: 'name', order: 'asc' }),
    client.read<Team[]>('group', { ...ALL, order: 'asc' }),
    client.read<Share[]>('share', ALL).catch(nothingIfForbidden),
    client.get<{ body: { adminGroupId: string; usersGroupId: string } }>(
      `/v5.0/global/company/${client.company}`,
    ),
  ]);

  const builtIn = {
    [company.body.adminGroupId]: 'admin',
    [company.body.usersGroupId]: 'users',
  } as const;
  const shareOf = (id: string): Share | undefined =>
    shares?.find(({ issuedTo, expiresInMs }) => issuedTo === id && expiresInMs !== 0);
  return {
    members,
    teams: teams.map((team) => ({ ...team, builtIn: builtIn[team.id], share: shareOf(team.id) })),
    manages: shares !== null,
  };
}

interface ChecksProps<T> {
  label: string;
  options: [value: T, label: string][];
  chosen: T[];
  onChosen(chosen: T[]): void;
}

function Checks<T extends string>({ label, options, chosen, onChosen }: ChecksProps<T>): VNode {
  return (
    <fieldset class="checks" aria-label={label}>
      {options.map(([value, text]) => (
        <label key={value} class="check">
          <input
            type="checkbox"
            checked={chosen.includes(value)}
            onChange={() => onChosen(toggled(chosen, value))}
          />
          {text}
        </label>
      ))}
    </fieldset>
  );
}

interface Props {
  /** Absent for a new one. */
  team?: Team;
  members: Member[];
  onChange(): void;
  onClose(): void;
}

export function EditTeam({ team, members, onChange, onClose }: Props): VNode {
  const client = useClient();
  const before = {
    memberIds: team?.memberIds ?? [],
    paths: team?.share?.paths ?? {},
    roles: team?.share?.roles ?? [],
  };
  const [displayName, setDisplayName] = useState(team?.displayName ?? '');
  const [memberIds, setMemberIds] = useState(before.memberIds);
  const [scopes, setScopes] = useState<Scope[]>(Object.entries(before.paths));
  const [roles, setRoles] = useState<Role[]>(before.roles);
  // The group is made before its share. If the share is refused, another try must not make a second.
  const id = useRef(team?.id);

  const saveGroup = async (): Promise<void> => {
    if (id.current === undefined) {
      id.current = (await client.octave<Team>('POST', 'group', { displayName, memberIds })).body.id;
      return;
    }
    // Somebody else may have added or removed a member since the dialog opened.
    const stored = team ? (await client.read<Team>(`group/${id.current}`)).memberIds : [];
    const kept = stored.filter((one) => memberIds.includes(one) || !before.memberIds.includes(one));
    const added = memberIds.filter((one) => !before.memberIds.includes(one));
    await client.octave('PUT', `group/${id.current}`, {
      displayName,
      memberIds: [...new Set([...kept, ...added])],
    });
  };
  const save = async (): Promise<void> => {
    const grant = { paths: pathsOf(scopes), roles };
    await saveGroup();
    try {
      if (!sameJson(grant, { paths: before.paths, roles: before.roles })) {
        await (team?.share
          ? client.octave('PUT', `share/${team.share.id}`, grant)
          : client.octave('POST', 'share', { issuedTo: id.current, ...grant }));
      }
    } finally {
      onChange();
    }
    onClose();
  };

  return (
    <FormDialog
      title={team ? `Edit ${teamName(team)}` : 'Add a user group'}
      verb="Save"
      onSubmit={save}
      onClose={onClose}
    >
      <Field label="Name">
        <TextInput required value={displayName} onText={setDisplayName} />
      </Field>
      <h3>Members</h3>
      {members.length === 0 && <p class="muted">The company has no users yet.</p>}
      <Checks
        label="Members"
        options={members.map((one) => [one.id, one.name])}
        chosen={memberIds}
        onChosen={setMemberIds}
      />
      {team?.builtIn !== 'admin' && (
        <>
          <h3>What they may do</h3>
          <ScopeFields scopes={scopes} onScopes={setScopes} />
          <details open={before.roles.length > 0}>
            <summary>Roles, for rules and for the company</summary>
            <Checks
              label="Roles"
              options={ROLES.map((role) => [role, role])}
              chosen={roles}
              onChosen={setRoles}
            />
          </details>
        </>
      )}
    </FormDialog>
  );
}
