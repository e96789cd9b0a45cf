export default { bare: true, minutes: 6 };
