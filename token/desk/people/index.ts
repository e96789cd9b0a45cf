/** Everyone whom the desk knows of, from its records and from an imported staff list. */
export { type Person, Roster, type Standing } from './roster.js';
export { type Columns, readSpreadsheet, type Spreadsheet } from './spreadsheet.js';
export { addStaff, readStaff, removeStaff, type StaffMember } from './staff.js';
