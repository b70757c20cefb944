<?xml version="1.0" encoding="UTF-8"?>
<FlexQueryResponse queryName="q" type="AF">
<FlexStatements count="1">
<FlexStatement accountId="X1" fromDate="20260316" toDate="20260316">
<Trades>
<Order accountId="X1" currency="USD" assetCategory="STK" symbol="QQAA" dateTime="20260316;100230" quantity="100" levelOfDetail="ORDER" />
<Trade accountId="X1" currency="USD" assetCategory="STK" symbol="QQAA" tradeID="71" dateTime="20260316;100230" tradeDate="20260316" exchange="ISLAND" quantity="100" tradePrice="5.25" levelOfDetail="EXECUTION" />
<Trade accountId="X1" currency="GBP" assetCategory="STK" symbol="QQAA" tradeID="72" dateTime="20260316;100231" tradeDate="20260316" exchange="LSE" quantity="100" tradePrice="4" levelOfDetail="EXECUTION" />
</Trades>
<CashTransactions>
<CashTransaction accountId="X1" symbol="QQAA" dateTime="20260316;100232" amount="3" />
</CashTransactions>
</FlexStatement>
</FlexStatements>
</FlexQueryResponse>
